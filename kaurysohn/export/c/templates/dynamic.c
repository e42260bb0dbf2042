{% include "dynamic.h" %}

{% include "flash.c" %}

const char *const {{ p }}_input_names[] = {{ schema.inputs | map(attribute="column") | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ schema.targets | map(attribute="name") | map("string") | array }};
{% if level_texts %}

{% include "levels.c" %}
{% endif %}

static const int {{ p }}_sources[] {{ FLASH }} = {{ sources | array }};
static const int {{ p }}_signal_levels[] {{ FLASH }} = {{ signal_levels | array }};
static const {{ real }} {{ p }}_least[] {{ FLASH }} = {{ bounds[0] | map("number") | array }};
static const {{ real }} {{ p }}_most[] {{ FLASH }} = {{ bounds[1] | map("number") | array }};
{% if delay_starts[-1] %}
static const long {{ p }}_delay_starts[] {{ FLASH }} = {{ delay_starts | array }};
{% endif %}

/* The outputs are the sum of some systems'. A system's table has, for each addend, its weights on
 * (states, signals, 1), and then its segments' first nodes, their values and their slopes. Last come
 * the weights of each next state and of each output, on (states, signals, 1, addends). */
{% for block in blocks %}
static const {{ real }} {{ p }}_system{{ loop.index0 }}[] {{ FLASH }} = {{ block.table | map("number") | array }};
{% if block.rest %}
static const {{ real }} {{ p }}_rest{{ loop.index0 }}[] {{ FLASH }} = {{ block.rest | map("number") | array }};
{% endif %}
{% endfor %}

static {{ real }} {{ p }}_within({{ real }} value, {{ real }} bound)
{
    return value > -bound ? (value < bound ? value : bound) : -bound;
}

static {{ real }} {{ p }}_dot(const {{ real }} *table, const {{ real }} *b, int count)
{
    {{ real }} total = 0;
    for (int j = 0; j < count; j++) total += {{ AT }}(table[j]) * b[j];
    return total;
}

/* An outer function, which goes on straight past its ends. */
static {{ real }} {{ p }}_outer(const {{ real }} *table, int segments, {{ real }} sum)
{
    int left = 0, right = segments;
    while (right - left > 1) {
        int middle = (left + right) / 2;
        if ({{ AT }}(table[middle]) <= sum) left = middle;
        else right = middle;
    }
    return {{ AT }}(table[segments + left]) + (sum - {{ AT }}(table[left])) * {{ AT }}(table[2 * segments + left]);
}

/* Moves one system's states `x` on, and adds its share to the outputs. */
static void {{ p }}_run(const {{ real }} *table, int states, int addends, int segments, {{ real }} *x, const {{ real }} *signal, {{ real }} *output)
{
    {{ real }} given[{{ blocks | map(attribute="system.states") | max }} + {{ P }}_SIGNALS + 1 + {{ blocks | map(attribute="system.addends") | max }}];
    int width = states + {{ P }}_SIGNALS + 1;
    for (int i = 0; i < states; i++) given[i] = {{ p }}_within(x[i], {{ state_bound | number }});
    for (int j = 0; j < {{ P }}_SIGNALS; j++) ((volatile {{ real }} *)given)[states + j] = signal[j];
    given[width - 1] = 1;
    for (int k = 0; k < addends; k++, table += width + 3 * segments)
        given[width + k] = {{ p }}_outer(table + width, segments, {{ p }}_dot(table, given, width));
    for (int i = 0; i < states + {{ P }}_OUTPUTS; i++, table += width + addends) {
        {{ real }} total = {{ p }}_dot(table, given, width + addends);
        if (i < states) x[i] = {{ p }}_within(total, {{ state_bound | number }});
        else output[i - states] += total;
    }
}

{% macro run(block, number, signal, output) -%}
{{ p }}_run({{ p }}_system{{ number }}, {{ block.system.states }}, {{ block.system.addends }}, {{ block.system.nodes.shape[1] - 1 }}, state->x + {{ block.start }}, {{ signal }}, {{ output }});
{%- endmacro %}
static void {{ p }}_read(const {{ real }} *input, {{ real }} *signal)
{
    for (int j = 0; j < {{ P }}_SIGNALS; j++) {
        {{ real }} value = input[{{ AT }}({{ p }}_sources[j])];
        if ({{ AT }}({{ p }}_signal_levels[j])) value = value == ({{ real }}){{ AT }}({{ p }}_signal_levels[j]);
        signal[j] = value > {{ AT }}({{ p }}_least[j]) ? (value < {{ AT }}({{ p }}_most[j]) ? value : {{ AT }}({{ p }}_most[j])) : {{ AT }}({{ p }}_least[j]);
    }
}

/* One step. `signal` is left as the system saw it, after the dead times. */
static void {{ p }}_advance({{ p }}_state *state, const {{ real }} *input, {{ real }} *signal, {{ real }} *output)
{
    {{ p }}_read(input, signal);
{% if delay_starts[-1] %}
    for (int j = 0; j < {{ P }}_SIGNALS; j++) {
        long rows = {{ AT }}({{ p }}_delay_starts[j + 1]) - {{ AT }}({{ p }}_delay_starts[j]);
        if (rows) {
            {{ real }} *place = state->waiting + {{ AT }}({{ p }}_delay_starts[j]) + state->oldest[j], old = *place;
            *place = signal[j];
            signal[j] = old;
            if (++state->oldest[j] == rows) state->oldest[j] = 0;
        }
    }
{% endif %}
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) ((volatile {{ real }} *)output)[i] = 0;
{% for block in blocks %}
    {{ run(block, loop.index0, "signal", "output") }}
{% endfor %}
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
    {{ real }} now[2 * {{ P }}_OUTPUTS + {{ P }}_SIGNALS + 1], *signal = now + 2 * {{ P }}_OUTPUTS;
    /* Written through a volatile pointer, so that no compiler makes a call to memset of it. */
    volatile {{ p }}_state *fresh = state;
    for (int i = 0; i < {{ P }}_STATES; i++) fresh->x[i] = 0;
    {{ p }}_read(input, signal);
{% if delay_starts[-1] %}
    for (int j = 0; j < {{ P }}_SIGNALS; j++) {
        fresh->oldest[j] = 0;
        for (long k = {{ AT }}({{ p }}_delay_starts[j]); k < {{ AT }}({{ p }}_delay_starts[j + 1]); k++) fresh->waiting[k] = signal[j];
    }
{% endif %}
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) ((volatile {{ real }} *)now)[i] = 0;
    signal[{{ P }}_SIGNALS] = 1;
{% for block in blocks %}
{% if block.rest %}
    for (int i = 0; i < {{ block.system.states }}; i++)
        state->x[{{ block.start }} + i] = {{ p }}_within({{ p }}_dot({{ p }}_rest{{ loop.index0 }} + i * ({{ P }}_SIGNALS + 1), signal, {{ P }}_SIGNALS + 1), {{ state_bound | number }});
{% else %}
    for (long n = 0; n < {{ model.settling }}; n++) {{ run(block, loop.index0, "signal", "now") }}
{% endif %}
{% endfor %}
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
{% if self_test %}

{% include "self_test.c" %}
{% endif %}
