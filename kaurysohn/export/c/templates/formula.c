#include <math.h>

{% if block.constants %}
static const {{ real }} {{ p }}_constants[] {{ FLASH }} = {{ block.constants.values() | map("number") | array }};

{% endif %}
{% if "sign" in block.choices %}
static {{ real }} {{ p }}_sign({{ real }} a)
{
    return a > 0 ? 1 : a < 0 ? -1 : a;
}

{% endif %}
{% for name in block.choices if name != "sign" %}
/* Unlike f{{ name }}, this passes a blank on. */
static {{ real }} {{ p }}_{{ name }}({{ real }} a, {{ real }} b)
{
    return a != a || a {{ "<" if name == "min" else ">" }} b ? a : b;
}

{% endfor %}
static void {{ p }}_formula(const {{ real }} *x, {{ real }} *scores)
{
    {{ real }} value = {{ block.value }};
    (void)x;
    scores[0] = isfinite(value) ? value : ({{ real }})NAN;
}
