{% for layer in block.layers %}
static const long {{ p }}_starts{{ loop.index0 }}{{ block.n }}[] = {{ layer.starts.tolist() | array }};
static const {{ real }} {{ p }}_nodes{{ loop.index0 }}{{ block.n }}[] = {{ layer.all_nodes.tolist() | map("number") | array }};
static const {{ real }} {{ p }}_values{{ loop.index0 }}{{ block.n }}[] = {{ layer.values.ravel().tolist() | map("number") | array }};

{% endfor %}
{% if block is sameas (source.blocks | selectattr("template", "eq", "layers.c") | first) %}
/* A bank of operators. In the first, each input has one more row of values, for a blank. */
static void {{ p }}_layer(int first_layer, int inputs, int width, const long *starts,
    const {{ real }} *nodes, const {{ real }} *values, const {{ real }} *x, {{ real }} *sums)
{
    for (int k = 0; k < width; k++) sums[k] = 0;
    for (int j = 0; j < inputs; j++) {
        long left = starts[j], right = starts[j + 1] - 1 - first_layer;
        int unknown = first_layer && {{ p }}_symbolic[j]
            && !(x[j] >= 0 && x[j] <= nodes[right] && x[j] == ({{ real }})(long)x[j]);
        {{ real }} offset = 0;
        if (x[j] != x[j] || unknown) left = right = right + first_layer;
        else if (x[j] <= nodes[left]) right = left;
        else if (x[j] >= nodes[right]) left = right;
        else {
            while (right - left > 1) {
                long middle = left + (right - left) / 2;
                if (nodes[middle] <= x[j]) left = middle;
                else right = middle;
            }
            offset = (x[j] - nodes[left]) / (nodes[right] - nodes[left]);
        }
        for (int k = 0; k < width; k++)
            sums[k] += values[left * width + k] * (1 - offset) + values[right * width + k] * offset;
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
    {{ p }}_layer({{ loop.first | int }}, {{ layer.nodes | length }}, {{ layer.width }}, {{ p }}_starts{{ n }}{{ block.n }}, {{ p }}_nodes{{ n }}{{ block.n }}, {{ p }}_values{{ n }}{{ block.n }}, {{ "x" if loop.first else "sums%d" % (n - 1) }}, {{ "scores" if loop.last else "sums%d" % n }});
{% endfor %}
}
