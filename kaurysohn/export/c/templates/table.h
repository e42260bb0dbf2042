#define {{ P }}_INPUTS {{ input_names | length }}
#define {{ P }}_OUTPUTS {{ output_names | length }}

void {{ p }}_predict(const {{ real }} *input, {{ real }} *output);
{{ real }} {{ p }}_level(int input, const char *text);
{% if classifies %}
int {{ p }}_class(const {{ real }} *output, int target);
{% endif %}
