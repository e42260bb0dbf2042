{% for layer in block.layers %}
static const long {{ p }}_starts{{ loop.index0 }}{{ block.n }}[] {{ FLASH }} = {{ layer.starts.tolist() | array }};
static const {{ real }} {{ p }}_nodes{{ loop.index0 }}{{ block.n }}[] {{ FLASH }} = {{ layer.all_nodes.tolist() | map("number") | array }};
static const {{ real }} {{ p }}_densities{{ loop.index0 }}{{ block.n }}[] {{ FLASH }} = {{ block.densities[loop.index0] | map("number") | array }};
static const {{ real }} {{ p }}_values{{ loop.index0 }}{{ block.n }}[] {{ FLASH }} = {{ layer.values.ravel().tolist() | map("number") | array }};

{% endfor %}
{% if block is sameas (source.blocks | selectattr("template", "eq", "layers.c") | first) %}
/* A bank of operators. In the first, each input has one more row of values, for a blank.
 * A density is one over the distance from a node to the next. */
static void {{ p }}_layer(int first_layer, int inputs, int width, const long *starts,
    const {{ real }} *nodes, const {{ real }} *densities, const {{ real }} *values, const {{ real }} *x, {{ real }} *sums)
{
    for (int k = 0; k < width; k++) sums[k] = 0;
    for (int j = 0; j < inputs; j++) {
        long left = {{ AT }}(starts[j]), right = {{ AT }}(starts[j + 1]) - 1 - first_layer;
        int unknown = first_layer && {{ AT }}({{ p }}_symbolic[j])
            && !(x[j] >= 0 && x[j] <= {{ AT }}(nodes[right]) && x[j] == ({{ real }})(long)x[j]);
        {{ real }} offset = 0;
        if (x[j] != x[j] || unknown) left = right = right + first_layer;
        else if (x[j] <= {{ AT }}(nodes[left])) right = left;
        else if (x[j] >= {{ AT }}(nodes[right])) left = right;
        else {
            while (right - left > 1) {
                long middle = left + (right - left) / 2;
                if ({{ AT }}(nodes[middle]) <= x[j]) left = middle;
                else right = middle;
            }
            offset = (x[j] - {{ AT }}(nodes[left])) * {{ AT }}(densities[left]);
        }
        for (int k = 0; k < width; k++)
            sums[k] += {{ AT }}(values[left * width + k]) * (1 - offset) + {{ AT }}(values[right * width + k]) * offset;
    }
}

{% endif %}
static void {{ p }}_scores{{ block.n }}(const {{ real }} *x, {{ real }} *scores)
{
{% for layer in block.layers[:-1] %}
    {{ real }} sums{{ loop.index0 }}[{{ layer.width }}];
{% endfor %}
{% for layer in block.layers %}
{% set n = loop.index0 %}
    {{ p }}_layer({{ loop.first | int }}, {{ layer.nodes | length }}, {{ layer.width }}, {{ p }}_starts{{ n }}{{ block.n }}, {{ p }}_nodes{{ n }}{{ block.n }}, {{ p }}_densities{{ n }}{{ block.n }}, {{ p }}_values{{ n }}{{ block.n }}, {{ "x" if loop.first else "sums%d" % (n - 1) }}, {{ "scores" if loop.last else "sums%d" % n }});
{% endfor %}
}
