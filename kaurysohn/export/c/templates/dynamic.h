{% extends "header.h" %}
{% block about %}
/* A dynamic model, exported by kaurysohn {{ version }}. C99; no header, library or heap.
 *
 *   {{ p }}_state state;
 *   {{ p }}_reset(&state, input);          once: comes to rest at this input{{ ", in %d steps" % model.settling if blocks | rejectattr("rest") | list }}
 *   {{ p }}_step(&state, input, output);   for each sample, at the recording's rate
{% if noise %}
 *
 * Where the outputs are measured, call this for each sample in place of {{ p }}_step:
 *
 *   {{ p }}_step_measured(&state, input, measured, output);
 *
 * Its output uses the measurements of all earlier samples, and not yet that of this one. Give NaN
 * for a missing measurement, or a null pointer if all are missing. To see further ahead, step a
 * copy of the state with no measurements.
{% endif %}
 *
 * Inputs stand in the order of {{ p }}_input_names, and outputs in that of {{ p }}_output_names.
{% if level_texts %}
 * Give a symbol as {{ p }}_level(its place, its UTF-8 text). An unknown one acts as its first level.
{% endif %}
 * Every input must be a number. Do not compile with -ffast-math, which removes the tests for NaN.
 */
{% endblock %}
{% block declarations %}
#define {{ P }}_INPUTS {{ schema.inputs | length }}
#define {{ P }}_OUTPUTS {{ system.outputs }}
#define {{ P }}_STATES {{ system.states }}
#define {{ P }}_SIGNALS {{ system.inputs }} /* one for each number, and for each level but a symbol's first */
{% if noise %}
#define {{ P }}_FILTER {{ noise.transition | length }} /* states of the filter that takes in measurements */
{% endif %}
{% if model.sample_time %}
#define {{ P }}_SAMPLE_TIME {{ model.sample_time | number }} /* seconds */
{% endif %}

typedef struct {
    {{ real }} x[{{ P }}_STATES];
{% if delay_starts[-1] %}
    {{ real }} waiting[{{ delay_starts[-1] }}]; /* a ring for each signal's dead time */
    long oldest[{{ P }}_SIGNALS];
{% endif %}
{% if noise %}
    {{ real }} belief[{{ P }}_FILTER + 1][{{ P }}_FILTER]; /* the filter's covariance, and then its mean */
    {{ real }} past[{{ noise.weights.shape[0] * known or 1 }}]; /* the free run's outputs and signals, if the filter reads them */
    {{ real }} recent[{{ P }}_OUTPUTS]; /* how many times its expected variance an error has lately had */
    {{ real }} streak[{{ P }}_OUTPUTS]; /* for how many samples it has stayed far to one side, with that sign */
{% endif %}
} {{ p }}_state;

void {{ p }}_reset({{ p }}_state *state, const {{ real }} *input);
void {{ p }}_step({{ p }}_state *state, const {{ real }} *input, {{ real }} *output);
{% if noise %}
void {{ p }}_step_measured({{ p }}_state *state, const {{ real }} *input, const {{ real }} *measured, {{ real }} *output);
{% endif %}
{% if level_texts %}
{{ real }} {{ p }}_level(int input, const char *text);
{% endif %}
{% endblock %}
