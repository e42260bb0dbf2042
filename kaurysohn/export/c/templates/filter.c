/* The Kalman filter of the free run's errors. An error is a passing part plus a drifting offset.
 * The filter's state has a line of all outputs for the present passing part, one for each of some
 * samples before it, one for each moving average, and last a line of offsets. */
enum {
    {{ P }}_LAGS = {{ noise.lags }},
    {{ P }}_AVERAGES = {{ noise.rates | length }},
    {{ P }}_KNOWN = {{ known }},
    {{ P }}_OFFSETS = {{ P }}_FILTER - {{ P }}_OUTPUTS
};
{% for name, table in noise.tables._asdict().items() %}
static const {{ real }} {{ p }}_{{ name }}[] {{ FLASH }} = {{ (table.ravel().tolist() or [0]) | map("number") | array }};
{% endfor %}

/* Written through a volatile pointer, so that no compiler makes a call to memcpy or memset. */
static void {{ p }}_forget(volatile {{ p }}_state *state)
{
    for (int a = 0; a < {{ P }}_FILTER; a++) {
        for (int b = 0; b < {{ P }}_FILTER; b++) state->belief[a][b] = {{ AT }}({{ p }}_first[a * {{ P }}_FILTER + b]);
        if (a < {{ P }}_OFFSETS) state->belief[{{ P }}_FILTER][a] = 0;
    }
}

/* The present becomes the past, in lines of `width` values that lie `stride` apart. */
static void {{ p }}_age(volatile {{ real }} *values, int width, int stride)
{
    for (int k = 0; k < {{ P }}_AVERAGES; k++) {
        for (int j = 0; j < width; j++) {
            volatile {{ real }} *average = values + ((1 + {{ P }}_LAGS + k) * width + j) * stride;
            *average += {{ AT }}({{ p }}_rates[k]) * (values[j * stride] - *average);
        }
    }
    for (int j = {{ P }}_LAGS * width - 1; j >= 0; j--) values[(j + width) * stride] = values[j * stride];
}

/* `known` holds the free run's outputs and the signals. */
static void {{ p }}_foresee({{ p }}_state *state, const {{ real }} *known)
{
    enum { DRIVERS = (1 + {{ P }}_LAGS + {{ P }}_AVERAGES) * {{ P }}_KNOWN };
    {{ real }} (*belief)[{{ P }}_FILTER] = state->belief, *mean = belief[{{ P }}_FILTER];
    volatile {{ real }} *past = state->past;
    int is_lost = 0;
    for (int j = 0; j < {{ P }}_KNOWN; j++) past[j] = known[j];
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) {
        const {{ real }} *weights = {{ p }}_recursion + i * {{ P }}_FILTER, *driving = {{ p }}_driving + i * (DRIVERS + 1);
        {{ real }} drive = {{ p }}_dot(driving, state->past, DRIVERS) + {{ AT }}(driving[DRIVERS]);
        mean[i] = {{ p }}_within(drive + {{ p }}_dot(weights, mean, {{ P }}_FILTER), {{ kalman.ERROR_BOUND | number }});
        for (int b = {{ P }}_OUTPUTS; b < {{ P }}_FILTER; b++) {
            belief[i][b] = belief[b][i] = {{ p }}_dot(weights, belief[b], {{ P }}_FILTER);
        }
        for (int j = 0; j <= i; j++) {
            {{ real }} shared = {{ p }}_dot({{ p }}_recursion + j * {{ P }}_FILTER, belief[i], {{ P }}_FILTER);
            belief[i][j] = belief[j][i] = shared + {{ AT }}({{ p }}_shocks[i * {{ P }}_OUTPUTS + j]);
        }
        belief[{{ P }}_OFFSETS + i][{{ P }}_OFFSETS + i] += {{ AT }}({{ p }}_drifts[i]);
        if (!(2 * belief[i][i] > 1 && belief[i][i] < {{ AT }}({{ p }}_ceilings[i]))) is_lost = 1;
    }
    {{ p }}_age(past, {{ P }}_KNOWN, 1);
    if (is_lost) {{ p }}_forget(state);
}

/* If the errors stay far to one side for long, the plant has shifted, and its offset is learnt anew. */
static void {{ p }}_learn({{ p }}_state *state, int i, {{ real }} error)
{
    {{ real }} (*belief)[{{ P }}_FILTER] = state->belief, *mean = belief[{{ P }}_FILTER], gain[{{ P }}_FILTER];
    {{ real }} *recent = state->recent + i, *streak = state->streak + i;
    int offset = {{ P }}_OFFSETS + i;
    {{ real }} passing = error / {{ AT }}({{ p }}_units[i]) - mean[offset], far = {{ (kalman.SHIFT ** 2) | number }} * *recent;
    if (passing * passing < far * {{ AT }}({{ p }}_spreads[i])) *streak = 0;
    else if (passing * *streak <= 0) *streak = passing > 0 ? 1 : -1;
    else if (*streak > {{ kalman.SHIFT_ROWS }} || *streak < -{{ kalman.SHIFT_ROWS }}) {
        {{ p }}_forget(state);
        belief[offset][offset] = {{ AT }}({{ p }}_ceilings[i]);
        *streak = 0;
    }
    {{ real }} news = passing - mean[i], variance = belief[i][i] + 2 * belief[i][offset] + belief[offset][offset];
    if (!(variance > {{ 1e-9 | number }})) variance = {{ 1e-9 | number }};
    if (*streak == 0) {
        *recent += {{ kalman.RECENCY | number }} * ({{ p }}_within(news * news / variance, 4 * far) - *recent);
        if (*recent < 1) *recent = 1;
    }
    for (int a = 0; a < {{ P }}_FILTER; a++) gain[a] = belief[i][a] + belief[offset][a];
    for (int a = 0; a < {{ P }}_FILTER; a++) {
        {{ real }} share = gain[a] / variance;
        mean[a] += share * news;
        for (int b = 0; b <= a; b++) belief[b][a] = belief[a][b] -= share * gain[b];
    }
}

void {{ p }}_step_measured({{ p }}_state *state, const {{ real }} *input, const {{ real }} *measured, {{ real }} *output)
{
    {{ real }} run[{{ P }}_OUTPUTS + {{ P }}_SIGNALS], errors[{{ P }}_OUTPUTS], *mean = state->belief[{{ P }}_FILTER];
    {{ p }}_advance(state, input, run + {{ P }}_OUTPUTS, run);
    {{ p }}_foresee(state, run);
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) {
        errors[i] = measured ? measured[i] - run[i] : 0;
        /* A passing part that is less certain than the free run would only make that worse. */
        {{ real }} doubt = state->belief[i][i] + 2 * state->belief[i][{{ P }}_OFFSETS + i];
        {{ real }} passing = doubt < {{ kalman.USELESS | number }} * {{ AT }}({{ p }}_spreads[i]) ? mean[i] : 0;
        output[i] = run[i] + (passing + mean[{{ P }}_OFFSETS + i]) * {{ AT }}({{ p }}_units[i]);
    }
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) {
        int is_measured = measured && errors[i] == errors[i], side = (state->streak[i] > 0) - (state->streak[i] < 0);
        state->streak[i] += ({{ real }})(side * (is_measured ? 1 : {{ kalman.BLANK_ROW }}));
        if (is_measured) {{ p }}_learn(state, i, errors[i]);
    }
    for (int a = 0; a <= {{ P }}_FILTER; a++) {{ p }}_age(state->belief[a], {{ P }}_OUTPUTS, 1);
    for (int b = 0; b < {{ P }}_FILTER; b++) {{ p }}_age(({{ real }} *)&state->belief + b, {{ P }}_OUTPUTS, {{ P }}_FILTER);
}
