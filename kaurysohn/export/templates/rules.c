/* Rules. A question asks whether a number is above its threshold, or whether a level is marked in
 * its stretch of `among`. A rule's answers are the bits of a place in its own stretch of values. */
static const int {{ p }}_asked_inputs[] = {{ rules.inputs | array }};
static const {{ real }} {{ p }}_thresholds[] = {{ rules.thresholds | map("number") | array }};
static const char {{ p }}_if_blank[] = {{ rules.blanks | array }};
static const long {{ p }}_among_starts[] = {{ rules.among_starts | array }};
static const char {{ p }}_among[] = {{ rules.among | array }};
static const char {{ p }}_rule_sizes[] = {{ rules.sizes | array }};
static const {{ rules.asks | smallest_type }} {{ p }}_asks[] = {{ rules.asks | array }};
static const {{ real }} {{ p }}_rule_values[] = {{ rules.table | map("number") | array }};

static void {{ p }}_add_rules(const {{ real }} *x, {{ real }} *scores)
{
    char answers[{{ rules.inputs | length }}];
    long ask = 0, start = 0;
    for (long q = 0; q < {{ rules.inputs | length }}; q++) {
        {{ real }} value = x[{{ p }}_asked_inputs[q]];
        long first = {{ p }}_among_starts[q], levels = {{ p }}_among_starts[q + 1] - first;
        int is_known = levels ? value >= 0 && value < ({{ real }})levels && value == ({{ real }})(long)value : value == value;
        answers[q] = (char)(!is_known ? {{ p }}_if_blank[q] : levels ? {{ p }}_among[first + (long)value] : value > {{ p }}_thresholds[q]);
    }
    for (long rule = 0; rule < {{ rules.sizes | length }}; rule++) {
        long place = start;
        for (int d = 0; d < {{ p }}_rule_sizes[rule]; d++) place += (long)answers[{{ p }}_asks[ask++]] << d;
        for (int i = 0; i < {{ intercept | length }}; i++) scores[i] += {{ p }}_rule_values[place * {{ intercept | length }} + i];
        start += 1L << {{ p }}_rule_sizes[rule];
    }
}
