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
    double x[{{ P }}_STATES];
} {{ p }}_state;

void {{ p }}_reset({{ p }}_state *state, const double *input);
void {{ p }}_step({{ p }}_state *state, const double *input, double *output);

const char *const {{ p }}_input_names[] = {{ schema.inputs | map(attribute="column") | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ schema.targets | map(attribute="name") | map("string") | array }};

static const double {{ p }}_linear[] = {{ system.linear.ravel().tolist() | array }};
{% if system.addends %}
static const double {{ p }}_inner[] = {{ system.inner.ravel().tolist() | array }};
static const double {{ p }}_nodes[] = {{ system.nodes.ravel().tolist() | array }};
static const double {{ p }}_values[] = {{ system.values.ravel().tolist() | array }};
static const double {{ p }}_mixing[] = {{ system.mixing.ravel().tolist() | array }};
{% endif %}

static double {{ p }}_within(double value, double bound)
{
    return value > -bound ? (value < bound ? value : bound) : -bound;
}

static double {{ p }}_dot(const double *a, const double *b, int count)
{
    double total = 0;
    for (int j = 0; j < count; j++) total += a[j] * b[j];
    return total;
}
{% if system.addends %}

/* An outer function, which goes on straight past its ends. */
static double {{ p }}_outer(const double *nodes, const double *values, double sum)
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

void {{ p }}_step({{ p }}_state *state, const double *input, double *output)
{
    enum { WIDTH = {{ P }}_STATES + {{ P }}_INPUTS + 1 };
    double given[WIDTH];
    for (int i = 0; i < {{ P }}_STATES; i++) given[i] = {{ p }}_within(state->x[i], {{ state_bound }});
    for (int j = 0; j < {{ P }}_INPUTS; j++) given[{{ P }}_STATES + j] = {{ p }}_within(input[j], {{ input_bound }});
    given[WIDTH - 1] = 1;
{% if system.addends %}
    double bent[{{ system.addends }}];
    for (int k = 0; k < {{ system.addends }}; k++) {
        int first = k * {{ system.nodes.shape[1] }};
        bent[k] = {{ p }}_outer({{ p }}_nodes + first, {{ p }}_values + first, {{ p }}_dot({{ p }}_inner + k * WIDTH, given, WIDTH));
    }
{% endif %}
    for (int i = 0; i < {{ P }}_STATES + {{ P }}_OUTPUTS; i++) {
        double total = {{ p }}_dot({{ p }}_linear + i * WIDTH, given, WIDTH);
{% if system.addends %}
        total += {{ p }}_dot({{ p }}_mixing + i * {{ system.addends }}, bent, {{ system.addends }});
{% endif %}
        if (i < {{ P }}_STATES) state->x[i] = {{ p }}_within(total, {{ state_bound }});
        else output[i - {{ P }}_STATES] = total;
    }
}

void {{ p }}_reset({{ p }}_state *state, const double *input)
{
    double unused[{{ P }}_OUTPUTS];
    /* Written through a volatile pointer, so that no compiler makes a call to memset of it. */
    for (int i = 0; i < {{ P }}_STATES; i++) ((volatile double *)state->x)[i] = 0;
    for (long n = 0; n < {{ model.settling }}; n++) {{ p }}_step(state, input, unused);
{% for place in model.integrator_states %}
    state->x[{{ place }}] = 0;
{% endfor %}
}
