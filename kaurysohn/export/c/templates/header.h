{% block about %}{% endblock %}

#ifndef {{ P }}_MODEL_H
#define {{ P }}_MODEL_H

{% block includes %}{% endblock %}
#ifdef __cplusplus
extern "C" {
#endif

{% block declarations %}{% endblock %}
{% if self_test %}
/* Tries rows whose outputs are known, and gives the number of outputs that are wrong. */
int {{ p }}_self_test(void);
{% endif %}

extern const char *const {{ p }}_input_names[];
extern const char *const {{ p }}_output_names[];

#ifdef __cplusplus
}
#endif
#endif
