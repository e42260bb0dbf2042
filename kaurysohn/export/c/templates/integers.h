{% extends "header.h" %}
{% block about %}
/* A Kolmogorov-Arnold model in 16-bit integers, exported by kaurysohn {{ version }}. C99; no library or heap.
 *
 * A value is offset + scale * integer. Pass each input as its nearest integer, and a blank as {{ P }}_BLANK.
 * An input outside its range is held at the nearer end, and an unknown level is a blank.
 *
{% for item in scales.inputs %}
{% if "levels" in item %}
 *   input[{{ loop.index0 }}] {{ item.name | string }}: the number of its level
{% for level in item.levels %}
 *     {{ loop.index0 }} {{ level | string }}
{% endfor %}
{% else %}
 *   input[{{ loop.index0 }}] {{ item.name | string }}: offset {{ "%.15g" % item.offset }}, scale {{ "%.15g" % item.scale }}, from {{ item.least }} to {{ item.greatest }}
{% endif %}
{% endfor %}
{% for item in scales.outputs %}
 *   output[{{ loop.index0 }}] {{ item.name | string }}{{ ", a probability" if classifies }}: offset {{ "%.15g" % item.offset }}, scale {{ "%.15g" % item.scale }}
{% endfor %}
 */
{% endblock %}
{% block includes %}
#include <stdint.h>

{% endblock %}
{% block declarations %}
#define {{ P }}_BLANK (-32767 - 1)
{% include "table.h" %}
{% if is_header %}

/* The offsets and scales above, for code that converts. */
{% for side in ("input", "output") %}
{% for item in scales[side + "s"] %}
#define {{ P }}_{{ side | upper }}{{ loop.index0 }}_OFFSET ({{ item.offset }})
#define {{ P }}_{{ side | upper }}{{ loop.index0 }}_SCALE ({{ item.scale }})
{% endfor %}
{% endfor %}
{% endif %}
{% endblock %}
