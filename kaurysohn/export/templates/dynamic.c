/* A dynamic model, exported by kaurysohn {{ version }}. C99; no header, library or heap.
 *
 *   {{ p }}_state state;
 *   {{ p }}_reset(&state, input);          once: comes to rest at this input, in {{ model.settling }} steps
 *   {{ p }}_step(&state, input, output);   for each sample, at the recording's rate
 *
 * Inputs stand in the order of {{ p }}_input_names, and outputs in that of {{ p }}_output_names.
 * Every input must be a number. Do not compile with -ffast-math, which removes the tests for NaN.
 */

#define {{ P }}_INPUTS {{ system.inputs }}
#define {{ P }}_OUTPUTS {{ system.outputs }}
#define {{ P }}_STATES {{ system.states }}

typedef struct {
    {{ real }} x[{{ P }}_STATES];
} {{ p }}_state;

void {{ p }}_reset({{ p }}_state *state, const {{ real }} *input);
void {{ p }}_step({{ p }}_state *state, const {{ real }} *input, {{ real }} *output);

const char *const {{ p }}_input_names[] = {{ schema.inputs | map(attribute="column") | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ schema.targets | map(attribute="name") | map("string") | array }};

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

void {{ p }}_step({{ p }}_state *state, const {{ real }} *input, {{ real }} *output)
{
    enum { WIDTH = {{ P }}_STATES + {{ P }}_INPUTS + 1 };
    {{ real }} given[WIDTH];
    for (int i = 0; i < {{ P }}_STATES; i++) given[i] = {{ p }}_within(state->x[i], {{ state_bound | number }});
    for (int j = 0; j < {{ P }}_INPUTS; j++) given[{{ P }}_STATES + j] = {{ p }}_within(input[j], {{ input_bound | number }});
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

void {{ p }}_reset({{ p }}_state *state, const {{ real }} *input)
{
    {{ real }} unused[{{ P }}_OUTPUTS];
    /* Written through a volatile pointer, so that no compiler makes a call to memset of it. */
    for (int i = 0; i < {{ P }}_STATES; i++) ((volatile {{ real }} *)state->x)[i] = 0;
    for (long n = 0; n < {{ model.settling }}; n++) {{ p }}_step(state, input, unused);
{% for place in model.integrator_states %}
    state->x[{{ place }}] = 0;
{% endfor %}
}
