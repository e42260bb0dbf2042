#include <math.h>

/* Kriging. These tables hold the training rows. Each input has a number from 0 to 1, and a slot:
 * its level, or for a number whether it is blank. Tables run by target, then row, then input. */
{% for name, table in block.numbers.items() %}
static const double {{ p }}_{{ name }}[] {{ FLASH }} = {{ table | map("number") | array }};
{% endfor %}
{% for name, table in block.counts.items() %}
static const {{ table | smallest_type }} {{ p }}_{{ name }}[] {{ FLASH }} = {{ table | array }};
{% endfor %}

/* A shifted logarithm from 0 to 1. It goes on straight once its slope has doubled or halved. */
static double {{ p }}_warp(double unit, double bend)
{
    double growth = expm1(bend), rise = growth * unit;
    double held = fmin(fmax(rise, (fmin(growth, 0) - 1) / 2), 2 * fmax(growth, 0) + 1);
    return (log1p(held) + (rise - held) / (1 + held)) / bend;
}

static double {{ p }}_unwarp(double value, double bend)
{
    double held = fmin(fmax(bend * value, fmin(bend, 0) - log(2)), fmax(bend, 0) + log(2));
    return (expm1(held) + (bend * value - held) * exp(held)) / expm1(bend);
}

/* An input's own curve: a sum of bumps. */
static double {{ p }}_curve(double value, const double *heights)
{
    double held = fmin(fmax(value, -{{ block.bump_reach }}), {{ block.bump_reach }}), sum = 0, squares = 0;
    for (int b = 0; b < {{ block.bumps }}; b++) {
        double distance = (held - {{ AT }}({{ p }}_bump_centres[b])) / {{ block.bump_width }}, bell = exp(-distance * distance);
        sum += bell * {{ AT }}(heights[b]);
        squares += bell * bell;
    }
    return sum / sqrt(squares);
}

static void {{ p }}_kriging(const double *x, double *scores)
{
    enum { INPUTS = {{ block.inputs }}, ROWS = {{ block.rows }} };
    double units[INPUTS], values[INPUTS];
    long slots[INPUTS];
    for (int j = 0; j < INPUTS; j++) {
        long levels = {{ AT }}({{ p }}_level_counts[j]);
        int is_level = x[j] >= 0 && x[j] < levels && x[j] == floor(x[j]);
        slots[j] = {{ AT }}({{ p }}_symbolic[j]) ? (is_level ? (long)x[j] : levels) : x[j] != x[j];
        units[j] = {{ AT }}({{ p }}_fills[j]);
        if ({{ AT }}({{ p }}_spans[j]) > 0 && x[j] == x[j])
            units[j] = fmin(fmax((x[j] - {{ AT }}({{ p }}_lows[j])) / {{ AT }}({{ p }}_spans[j]), -{{ block.reach }}), 1 + {{ block.reach }});
    }
    for (long target = 0; target < {{ P }}_OUTPUTS; target++) {
        const double *lengths = {{ p }}_lengths + target * INPUTS;
        double latent = {{ AT }}({{ p }}_offsets[target]);
        for (int j = 0; j < INPUTS; j++) {
            long at = target * INPUTS + j;
            values[j] = {{ p }}_warp(units[j], {{ AT }}({{ p }}_bends[at])) - 0.5;
            latent += {{ AT }}({{ p }}_slopes[at]) * values[j] + {{ p }}_curve(values[j], {{ p }}_heights + at * {{ block.bumps }});
            latent += {{ AT }}({{ p }}_slot_effects[target * {{ AT }}({{ p }}_slot_starts[INPUTS]) + {{ AT }}({{ p }}_slot_starts[j]) + slots[j]]);
        }
        for (long row = 0; row < ROWS; row++) {
            double square = 0, distance;
            for (int j = 0; j < INPUTS; j++) {
                double step = values[j] - {{ AT }}({{ p }}_row_values[(target * ROWS + row) * INPUTS + j]);
                double apart = slots[j] == {{ AT }}({{ p }}_row_slots[row * INPUTS + j]) ? 0 : {{ block.slot_distance }};
                square += (step * step + apart) / ({{ AT }}(lengths[j]) * {{ AT }}(lengths[j]));
            }
            distance = sqrt(3 * square);
            latent += {{ AT }}({{ p }}_weights[target * ROWS + row])
                * ({{ AT }}({{ p }}_smooth[target]) * exp(-square / 2) + {{ AT }}({{ p }}_rough[target]) * (1 + distance) * exp(-distance));
        }
        scores[target] = {{ AT }}({{ p }}_target_lows[target]) + {{ AT }}({{ p }}_target_spans[target]) * {{ p }}_unwarp(latent, {{ AT }}({{ p }}_target_bends[target]));
    }
}
