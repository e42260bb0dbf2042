/* A dynamic model, exported by kaurysohn {{ version }}. C99; no header, library or heap.
 *
 *   {{ p }}_state state;
 *   {{ p }}_reset(&state, input);          once: comes to rest at this input, in {{ model.settling }} steps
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
{% if levels %}
 * Give a symbol as {{ p }}_level(its place, its UTF-8 text). An unknown one acts as its first level.
{% endif %}
 * Every input must be a number. Do not compile with -ffast-math, which removes the tests for NaN.
 */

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
{% if levels %}
{{ real }} {{ p }}_level(int input, const char *text);
{% endif %}

const char *const {{ p }}_input_names[] = {{ schema.inputs | map(attribute="column") | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ schema.targets | map(attribute="name") | map("string") | array }};
{% if levels %}

{% include "levels.c" %}
{% endif %}

static const int {{ p }}_sources[] = {{ sources | array }};
static const int {{ p }}_signal_levels[] = {{ signal_levels | array }};
static const {{ real }} {{ p }}_least[] = {{ bounds[0] | map("number") | array }};
static const {{ real }} {{ p }}_most[] = {{ bounds[1] | map("number") | array }};
{% if delay_starts[-1] %}
static const long {{ p }}_delay_starts[] = {{ delay_starts | array }};
{% endif %}
static const {{ real }} {{ p }}_linear[] = {{ system.linear.ravel().tolist() | map("number") | array }};
{% if system.addends %}
static const {{ real }} {{ p }}_inner[] = {{ system.inner.ravel().tolist() | map("number") | array }};
static const {{ real }} {{ p }}_nodes[] = {{ system.nodes.ravel().tolist() | map("number") | array }};
static const {{ real }} {{ p }}_values[] = {{ system.values.ravel().tolist() | map("number") | array }};
static const {{ real }} {{ p }}_mixing[] = {{ system.mixing.ravel().tolist() | map("number") | array }};
{% endif %}

static {{ real }} {{ p }}_within({{ real }} value, {{ real }} bound)
{
    return value > -bound ? (value < bound ? value : bound) : -bound;
}

static {{ real }} {{ p }}_dot(const {{ real }} *a, const {{ real }} *b, int count)
{
    {{ real }} total = 0;
    for (int j = 0; j < count; j++) total += a[j] * b[j];
    return total;
}
{% if system.addends %}

/* An outer function, which goes on straight past its ends. */
static {{ real }} {{ p }}_outer(const {{ real }} *nodes, const {{ real }} *values, {{ real }} sum)
{
    int left = 0, right = {{ system.nodes.shape[1] - 1 }};
    while (right - left > 1) {
        int middle = (left + right) / 2;
        if (nodes[middle] <= sum) left = middle;
        else right = middle;
    }
    return values[left] + (sum - nodes[left]) / (nodes[right] - nodes[left]) * (values[right] - values[left]);
}
{% endif %}

static void {{ p }}_read(const {{ real }} *input, {{ real }} *signal)
{
    for (int j = 0; j < {{ P }}_SIGNALS; j++) {
        {{ real }} value = input[{{ p }}_sources[j]];
        if ({{ p }}_signal_levels[j]) value = value == ({{ real }}){{ p }}_signal_levels[j];
        signal[j] = value > {{ p }}_least[j] ? (value < {{ p }}_most[j] ? value : {{ p }}_most[j]) : {{ p }}_least[j];
    }
}

/* One step. `signal` is left as the system saw it, after the dead times. */
static void {{ p }}_advance({{ p }}_state *state, const {{ real }} *input, {{ real }} *signal, {{ real }} *output)
{
    enum { WIDTH = {{ P }}_STATES + {{ P }}_SIGNALS + 1 };
    {{ real }} given[WIDTH];
    {{ p }}_read(input, signal);
{% if delay_starts[-1] %}
    for (int j = 0; j < {{ P }}_SIGNALS; j++) {
        long rows = {{ p }}_delay_starts[j + 1] - {{ p }}_delay_starts[j];
        if (rows) {
            {{ real }} *place = state->waiting + {{ p }}_delay_starts[j] + state->oldest[j], old = *place;
            *place = signal[j];
            signal[j] = old;
            if (++state->oldest[j] == rows) state->oldest[j] = 0;
        }
    }
{% endif %}
    for (int i = 0; i < {{ P }}_STATES; i++) given[i] = {{ p }}_within(state->x[i], {{ state_bound | number }});
    for (int j = 0; j < {{ P }}_SIGNALS; j++) given[{{ P }}_STATES + j] = signal[j];
    given[WIDTH - 1] = 1;
{% if system.addends %}
    {{ real }} bent[{{ system.addends }}];
    for (int k = 0; k < {{ system.addends }}; k++) {
        int first = k * {{ system.nodes.shape[1] }};
        bent[k] = {{ p }}_outer({{ p }}_nodes + first, {{ p }}_values + first, {{ p }}_dot({{ p }}_inner + k * WIDTH, given, WIDTH));
    }
{% endif %}
    for (int i = 0; i < {{ P }}_STATES + {{ P }}_OUTPUTS; i++) {
        {{ real }} total = {{ p }}_dot({{ p }}_linear + i * WIDTH, given, WIDTH);
{% if system.addends %}
        total += {{ p }}_dot({{ p }}_mixing + i * {{ system.addends }}, bent, {{ system.addends }});
{% endif %}
        if (i < {{ P }}_STATES) state->x[i] = {{ p }}_within(total, {{ state_bound | number }});
        else output[i - {{ P }}_STATES] = total;
    }
}

void {{ p }}_step({{ p }}_state *state, const {{ real }} *input, {{ real }} *output)
{
    {{ real }} signal[{{ P }}_SIGNALS];
    {{ p }}_advance(state, input, signal, output);
}
{% if noise %}

{% include "filter.c" %}
{% endif %}

void {{ p }}_reset({{ p }}_state *state, const {{ real }} *input)
{
    {{ real }} now[2 * {{ P }}_OUTPUTS + {{ P }}_SIGNALS], *signal = now + 2 * {{ P }}_OUTPUTS;
    /* Written through a volatile pointer, so that no compiler makes a call to memset of it. */
    volatile {{ p }}_state *fresh = state;
    for (int i = 0; i < {{ P }}_STATES; i++) fresh->x[i] = 0;
    {{ p }}_read(input, signal);
{% if delay_starts[-1] %}
    for (int j = 0; j < {{ P }}_SIGNALS; j++) {
        fresh->oldest[j] = 0;
        for (long k = {{ p }}_delay_starts[j]; k < {{ p }}_delay_starts[j + 1]; k++) fresh->waiting[k] = signal[j];
    }
{% endif %}
    for (long n = 0; n < {{ model.settling }}; n++) {{ p }}_step(state, input, now);
{% for place in model.integrator_states %}
    state->x[{{ place }}] = 0;
{% endfor %}
{% if noise %}

    /* The noise model's past is this rest, with no error. The step that reads it is taken back. */
    volatile {{ real }} rest[{{ P }}_STATES];
    for (int i = 0; i < {{ P }}_STATES; i++) rest[i] = state->x[i];
    {{ p }}_step(state, input, now + {{ P }}_OUTPUTS);
    for (int i = 0; i < {{ P }}_STATES; i++) fresh->x[i] = rest[i];
{% if known %}
    for (int j = 0; j < {{ noise.weights.shape[0] * known }}; j++) fresh->past[j] = now[{{ P }}_OUTPUTS + j % {{ known }}];
{% endif %}
    {{ p }}_forget(state);
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) {
        fresh->belief[{{ P }}_FILTER][{{ P }}_OFFSETS + i] = 0;
        fresh->streak[i] = 0;
        fresh->recent[i] = 1;
    }
{% endif %}
}
