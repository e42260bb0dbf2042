/* The inputs and then the addends' sums are the sources. Each has its nodes, and its functions.
 * A function has `size` values, and one more if it has one for a blank. Its marks are the numbers of
 * its nodes or, for a symbolic input, the number of each level's value. A numeric one has a slope
 * for each segment.
 */
{% for name in ("node_counts", "function_counts", "targets", "sizes", "has_blank", "marks") %}
static const {{ block.tables[name] | smallest_type }} {{ p }}_{{ name }}{{ block.n }}[] {{ FLASH }} = {{ block.tables[name] | array }};
{% endfor %}
static const {{ real }} {{ p }}_nodes{{ block.n }}[] {{ FLASH }} = {{ block.tables.nodes | map("number") | array }};
static const {{ real }} {{ p }}_values{{ block.n }}[] {{ FLASH }} = {{ block.tables["values"] | map("number") | array }};
static const {{ real }} {{ p }}_slopes{{ block.n }}[] {{ FLASH }} = {{ block.tables.slopes | map("number") | array }};

static void {{ p }}_scores{{ block.n }}(const {{ real }} *input, {{ real }} *scores)
{
    enum { INPUTS = {{ sources | length }}, ADDENDS = {{ block.layers[0].width }}, SCORES = {{ intercept | length }} };
    {{ real }} sums[ADDENDS];
    const {{ real }} *nodes = {{ p }}_nodes{{ block.n }}, *values = {{ p }}_values{{ block.n }}, *slopes = {{ p }}_slopes{{ block.n }};
    const {{ block.tables.marks | smallest_type }} *marks = {{ p }}_marks{{ block.n }};
    long f = 0;
    /* Written through volatile pointers, so that no compiler makes a call to memset of it. */
    for (int k = 0; k < ADDENDS; k++) ((volatile {{ real }} *)sums)[k] = 0;
    for (int k = 0; k < SCORES; k++) ((volatile {{ real }} *)scores)[k] = 0;
    for (int s = 0; s < INPUTS + ADDENDS; s++) {
        long count = (long){{ AT }}({{ p }}_node_counts{{ block.n }}[s]);
        int symbolic = s < INPUTS && {{ AT }}({{ p }}_symbolic[s]);
        {{ real }} x = s < INPUTS ? input[s] : sums[s - INPUTS], *totals = s < INPUTS ? sums : scores;
        int blank = x != x || (symbolic && !(x >= 0 && x < ({{ real }})count && x == ({{ real }})(long)x));
        for (long end = f + (long){{ AT }}({{ p }}_function_counts{{ block.n }}[s]); f < end; f++) {
            long size = (long){{ AT }}({{ p }}_sizes{{ block.n }}[f]), left = 0, right = size - 1;
            {{ real }} y;
            if (blank) y = {{ AT }}({{ p }}_has_blank{{ block.n }}[f]) ? {{ AT }}(values[size]) : 0;
            else if (symbolic) y = {{ AT }}(values[{{ AT }}(marks[(long)x])]);
            else if (x <= {{ AT }}(nodes[{{ AT }}(marks[left])])) y = {{ AT }}(values[left]);
            else if (x >= {{ AT }}(nodes[{{ AT }}(marks[right])])) y = {{ AT }}(values[right]);
            else {
                while (right - left > 1) {
                    long middle = (left + right) >> 1;
                    if ({{ AT }}(nodes[{{ AT }}(marks[middle])]) <= x) left = middle;
                    else right = middle;
                }
                y = {{ AT }}(values[left]) + (x - {{ AT }}(nodes[{{ AT }}(marks[left])])) * {{ AT }}(slopes[left]);
            }
            totals[{{ AT }}({{ p }}_targets{{ block.n }}[f])] += y;
            marks += symbolic ? count : size;
            slopes += symbolic ? 0 : size - 1;
            values += size + {{ AT }}({{ p }}_has_blank{{ block.n }}[f]);
        }
        nodes += symbolic ? 0 : count;
    }
}
