/* The inputs and then the addends' sums are the sources. Each has its nodes, and its functions.
 * A function has `size` values, and one more if it has one for a blank. Its marks are the numbers of
 * its nodes or, for a symbolic input, the number of each level's value.
 */
{% for name in ("node_counts", "function_counts", "targets", "sizes", "has_blank", "marks") %}
static const {{ compact[name] | smallest_type }} {{ p }}_{{ name }}[] = {{ compact[name] | array }};
{% endfor %}
static const {{ real }} {{ p }}_nodes[] = {{ compact.nodes | map("number") | array }};
static const {{ real }} {{ p }}_values[] = {{ compact["values"] | map("number") | array }};

static void {{ p }}_scores(const {{ real }} *input, {{ real }} *scores)
{
    enum { INPUTS = {{ sources | length }}, ADDENDS = {{ layers[0].width }}, SCORES = {{ intercept | length }} };
    {{ real }} sums[ADDENDS];
    const {{ real }} *nodes = {{ p }}_nodes, *values = {{ p }}_values;
    const {{ compact.marks | smallest_type }} *marks = {{ p }}_marks;
    long f = 0;
    /* Written through volatile pointers, so that no compiler makes a call to memset of it. */
    for (int k = 0; k < ADDENDS; k++) ((volatile {{ real }} *)sums)[k] = 0;
    for (int k = 0; k < SCORES; k++) ((volatile {{ real }} *)scores)[k] = 0;
    for (int s = 0; s < INPUTS + ADDENDS; s++) {
        long count = (long){{ p }}_node_counts[s];
        int symbolic = s < INPUTS && {{ p }}_symbolic[s];
        {{ real }} x = s < INPUTS ? input[s] : sums[s - INPUTS], *totals = s < INPUTS ? sums : scores;
        int blank = x != x || (symbolic && !(x >= 0 && x < ({{ real }})count && x == ({{ real }})(long)x));
        for (long end = f + (long){{ p }}_function_counts[s]; f < end; f++) {
            long size = (long){{ p }}_sizes[f], left = 0, right = size - 1;
            {{ real }} y;
            if (blank) y = {{ p }}_has_blank[f] ? values[size] : 0;
            else if (symbolic) y = values[marks[(long)x]];
            else if (x <= nodes[marks[left]]) y = values[left];
            else if (x >= nodes[marks[right]]) y = values[right];
            else {
                while (right - left > 1) {
                    long middle = (left + right) / 2;
                    if (nodes[marks[middle]] <= x) left = middle;
                    else right = middle;
                }
                y = (x - nodes[marks[left]]) / (nodes[marks[right]] - nodes[marks[left]]);
                y = values[left] * (1 - y) + values[right] * y;
            }
            totals[{{ p }}_targets[f]] += y;
            marks += symbolic ? count : size;
            values += size + {{ p }}_has_blank[f];
        }
        nodes += symbolic ? 0 : count;
    }
}
