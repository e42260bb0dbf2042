{% include "model.h" %}

{% include "flash.c" %}

const char *const {{ p }}_input_names[] = {{ input_names | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ output_names | map("string") | array }};

static const int {{ p }}_sources[] {{ FLASH }} = {{ sources | array }};
{% if not has_domain %}
static const char {{ p }}_symbolic[] {{ FLASH }} = {{ symbolic | array }};
{% endif %}
static const {{ real }} {{ p }}_intercept[] {{ FLASH }} = {{ intercept | map("number") | array }};

{% include "levels.c" %}
{% for block in source.blocks %}

{% include block.template %}
{% endfor %}
{% if cycles %}

static {{ real }} {{ p }}_floor({{ real }} x)
{
    if (!(x > -{{ 1e15 | number }} && x < {{ 1e15 | number }})) return x;
    return ({{ real }})((long long)x - (({{ real }})(long long)x > x));
}

static {{ real }} {{ p }}_cycle({{ real }} days, {{ real }} period, {{ real }} scale, int whole)
{
    {{ real }} part = (days - {{ p }}_floor(days / period) * period) * scale;
    return whole ? {{ p }}_floor(part) : part;
}
{% endif %}
{% if link in ("logit", "log") %}

/* exp(x) for x <= 0: halve x until a short series is exact, then square back. */
static {{ real }} {{ p }}_exp({{ real }} x)
{
    int halvings = 0;
    {{ real }} result = 1;
    if (!(x > -745)) return 0;
    for (; 2 * x < -1; halvings++) x /= 2;
    for (int n = 16; n > 0; n--) result = 1 + result * x / ({{ real }})n;
    while (halvings--) result *= result;
    return result;
}
{% endif %}
{% if classifies %}

static const int {{ p }}_score_starts[] {{ FLASH }} = {{ score_starts | array }};
{% include "classes.c" %}

static void {{ p }}_probabilities(const {{ real }} *scores, {{ real }} *output, int target)
{
    const {{ real }} *score = scores + {{ AT }}({{ p }}_score_starts[target]);
    {{ real }} *share = output + {{ AT }}({{ p }}_output_starts[target]), total = 0;
    int classes = {{ AT }}({{ p }}_output_starts[target + 1]) - {{ AT }}({{ p }}_output_starts[target]);
    /* Two classes have one score, that of the second. */
    for (int i = 0; i < classes; i++) share[i] = classes > 2 ? score[i] : i ? score[0] : {{ "0" if link == "logit" else "1 - score[0]" }};
{% if link == "logit" %}
    {{ real }} top = output[{{ p }}_class(output, target)];
    for (int i = 0; i < classes; i++) total += share[i] = {{ p }}_exp(share[i] - top);
{% else %}
    for (int i = 0; i < classes; i++)
        total += share[i] = share[i] < {{ margin | number }} ? {{ margin | number }} : share[i] > 1 - {{ margin | number }} ? 1 - {{ margin | number }} : share[i];
{% endif %}
    for (int i = 0; i < classes; i++) share[i] /= total;
}
{% endif %}

void {{ p }}_predict(const {{ real }} *input, {{ real }} *output)
{
    {{ real }} x[{{ sources | length }}];
{% for name, size in source.arrays.items() %}
    {{ "char" if size else real }} {{ name }}[{{ size or intercept | length }}];
{% endfor %}
    for (int j = 0; j < {{ sources | length }}; j++) x[j] = input[{{ AT }}({{ p }}_sources[j])];
{% if codes %}
    for (int j = 0; j < {{ sources | length }}; j++) {
        static const char is_number[] {{ FLASH }} = {{ is_number | array }};
        volatile {{ real }} zero = 0;
        if ({{ AT }}(is_number[j]) && ({% for code in codes %}{{ "" if loop.first else " || " }}x[j] == {{ code | number }}{% endfor %})) x[j] = zero / zero;
    }
{% endif %}
{% for index, cycle in cycles %}
    x[{{ index }}] = {{ p }}_cycle(x[{{ index }}] + {{ cycle.shift | number }}, {{ cycle.period | number }}, {{ cycle.scale | number }}, {{ cycle.whole | int }});
{% endfor %}
{% for step in source.steps %}
    {{ step }}
{% endfor %}
{% if link == "identity" %}
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) output[i] = {{ result }}[i];
{% elif link == "log" %}
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) {
        {{ real }} size = {{ result }}[i] < 0 ? -{{ result }}[i] : {{ result }}[i];
        {{ real }} inverse = {{ p }}_exp(size < {{ log_bound | number }} ? -size : -{{ log_bound | number }});
        output[i] = {{ result }}[i] < 0 ? inverse : 1 / inverse;
    }
{% else %}
    for (int target = 0; target < {{ score_starts | length }}; target++) {{ p }}_probabilities({{ result }}, output, target);
{% endif %}
{% if exposure is not none %}
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) output[i] *= input[{{ exposure }}];
{% endif %}
}
{% if self_test %}

{% include "self_test.c" %}
{% endif %}
