/* A Kolmogorov-Arnold model, exported by kaurysohn {{ version }}. C99; no header, library or heap.
 *
 *   void {{ p }}_predict(const double input[{{ P }}_INPUTS], double output[{{ P }}_OUTPUTS]);
 *   double {{ p }}_level(int input, const char *text);
{% if link != "identity" %}
 *   int {{ p }}_class(const double output[{{ P }}_OUTPUTS], int target);
{% endif %}
 *
 * Inputs stand in the order of {{ p }}_input_names. Pass a number as it is, a date as days since
 * 1970-01-01, a symbol as {{ p }}_level(its place, its UTF-8 text), and a blank as NaN.
 * Outputs stand in the order of {{ p }}_output_names: {{ "each target's value" if link == "identity" else "each class's probability" }}.
 * Do not compile with -ffast-math, which removes the tests for NaN.
 */

#define {{ P }}_INPUTS {{ field_names | length }}
#define {{ P }}_OUTPUTS {{ output_names | length }}

void {{ p }}_predict(const double *input, double *output);
double {{ p }}_level(int input, const char *text);
{% if link != "identity" %}
int {{ p }}_class(const double *output, int target);
{% endif %}

const char *const {{ p }}_input_names[] = {{ field_names | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ output_names | map("string") | array }};

static const char *const {{ p }}_levels[] = {{ levels | map("string") | array }};
static const long {{ p }}_level_starts[] = {{ level_starts | array }};
static const int {{ p }}_sources[] = {{ sources | array }};
static const char {{ p }}_symbolic[] = {{ symbolic | array }};
static const double {{ p }}_intercept[] = {{ intercept | array }};
{% for layer in layers %}

static const long {{ p }}_starts{{ loop.index0 }}[] = {{ layer.starts.tolist() | array }};
static const double {{ p }}_nodes{{ loop.index0 }}[] = {{ layer.all_nodes.tolist() | array }};
static const double {{ p }}_values{{ loop.index0 }}[] = {{ layer.values.ravel().tolist() | array }};
{% endfor %}

/* The number of a symbolic input's level; -1, which counts as a blank, for any other text. */
double {{ p }}_level(int input, const char *text)
{
    if (!text || input < 0 || input >= {{ P }}_INPUTS) return -1;
    for (long i = {{ p }}_level_starts[input]; i < {{ p }}_level_starts[input + 1]; i++) {
        const char *a = text, *b = {{ p }}_levels[i];
        while (*a && *a == *b) a++, b++;
        if (*a == *b) return (double)(i - {{ p }}_level_starts[input]);
    }
    return -1;
}

/* A bank of operators. In the first, each input has one more row of values, for a blank. */
static void {{ p }}_layer(int first_layer, int inputs, int width, const long *starts,
    const double *nodes, const double *values, const double *x, double *sums)
{
    for (int k = 0; k < width; k++) sums[k] = 0;
    for (int j = 0; j < inputs; j++) {
        long left = starts[j], right = starts[j + 1] - 1 - first_layer;
        int unknown = first_layer && {{ p }}_symbolic[j]
            && !(x[j] >= 0 && x[j] <= nodes[right] && x[j] == (double)(long)x[j]);
        double offset = 0;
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
{% if cycles %}

static double {{ p }}_floor(double x)
{
    if (!(x > -1e15 && x < 1e15)) return x;
    return (double)((long long)x - ((double)(long long)x > x));
}

static double {{ p }}_cycle(double days, double period, double scale, int whole)
{
    double part = (days - {{ p }}_floor(days / period) * period) * scale;
    return whole ? {{ p }}_floor(part) : part;
}
{% endif %}
{% if link == "logit" %}

/* exp(x) for x <= 0: halve x until a short series is exact, then square back. */
static double {{ p }}_exp(double x)
{
    int halvings = 0;
    double result = 1;
    if (!(x > -745)) return 0;
    for (; x < -0.5; halvings++) x /= 2;
    for (int n = 16; n > 0; n--) result = 1 + result * x / n;
    while (halvings--) result *= result;
    return result;
}
{% endif %}
{% if link != "identity" %}

static const int {{ p }}_score_starts[] = {{ score_starts | array }};
static const int {{ p }}_output_starts[] = {{ answer_starts | array }};

/* The place in {{ p }}_output_names of a target's likeliest class. The first target is 0. */
int {{ p }}_class(const double *output, int target)
{
    if (target < 0 || target >= {{ score_starts | length }}) return -1;
    int best = {{ p }}_output_starts[target];
    for (int i = best; i < {{ p }}_output_starts[target + 1]; i++)
        if (output[i] > output[best]) best = i;
    return best;
}

static void {{ p }}_probabilities(const double *scores, double *output, int target)
{
    const double *score = scores + {{ p }}_score_starts[target];
    double *share = output + {{ p }}_output_starts[target], total = 0;
    int classes = {{ p }}_output_starts[target + 1] - {{ p }}_output_starts[target];
    /* Two classes have one score, that of the second. */
    for (int i = 0; i < classes; i++) share[i] = classes > 2 ? score[i] : i ? score[0] : {{ "0" if link == "logit" else "1 - score[0]" }};
{% if link == "logit" %}
    double top = output[{{ p }}_class(output, target)];
    for (int i = 0; i < classes; i++) total += share[i] = {{ p }}_exp(share[i] - top);
{% else %}
    for (int i = 0; i < classes; i++)
        total += share[i] = share[i] < {{ margin }} ? {{ margin }} : share[i] > 1 - {{ margin }} ? 1 - {{ margin }} : share[i];
{% endif %}
    for (int i = 0; i < classes; i++) share[i] /= total;
}
{% endif %}

void {{ p }}_predict(const double *input, double *output)
{
    double x[2][{{ widest }}];
    for (int j = 0; j < {{ sources | length }}; j++) x[0][j] = input[{{ p }}_sources[j]];
{% for index, cycle in cycles %}
    x[0][{{ index }}] = {{ p }}_cycle(x[0][{{ index }}] + {{ cycle.shift }}, {{ cycle.period }}, {{ cycle.scale }}, {{ cycle.whole | int }});
{% endfor %}
{% for layer in layers %}
{% set n = loop.index0 %}
    {{ p }}_layer({{ loop.first | int }}, {{ layer.nodes | length }}, {{ layer.width }}, {{ p }}_starts{{ n }}, {{ p }}_nodes{{ n }}, {{ p }}_values{{ n }}, x[{{ n % 2 }}], x[{{ 1 - n % 2 }}]);
{% endfor %}
    double *scores = x[{{ (layers | length) % 2 }}];
    for (int i = 0; i < {{ intercept | length }}; i++) scores[i] += {{ p }}_intercept[i];
{% if link == "identity" %}
    for (int i = 0; i < {{ P }}_OUTPUTS; i++) output[i] = scores[i];
{% else %}
    for (int target = 0; target < {{ score_starts | length }}; target++) {{ p }}_probabilities(scores, output, target);
{% endif %}
}
