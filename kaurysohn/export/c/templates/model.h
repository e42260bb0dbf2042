{% extends "header.h" %}
{% block about %}
{% if has_domain %}
/* A formula, exported by kaurysohn {{ version }}. C99, with no heap; link it with -lm. The output is
 * NaN for a blank input, and outside the formula's domain.
{% elif not has_curves %}
/* A Gaussian process, exported by kaurysohn {{ version }}. C99, with no heap; link it with -lm.
{% else %}
/* A Kolmogorov-Arnold model, exported by kaurysohn {{ version }}. C99; no header, library or heap.
{% endif %}
 *
 *   void {{ p }}_predict(const {{ real }} input[{{ P }}_INPUTS], {{ real }} output[{{ P }}_OUTPUTS]);
 *   {{ real }} {{ p }}_level(int input, const char *text);
{% if classifies %}
 *   int {{ p }}_class(const {{ real }} output[{{ P }}_OUTPUTS], int target);
{% endif %}
 *
 * Inputs stand in the order of {{ p }}_input_names. Pass a number as it is, a date as days since
 * 1970-01-01, a symbol as {{ p }}_level(its place, its UTF-8 text), and a blank as NaN.
{% if codes %}
 * As in training, these numbers are blanks too: {{ codes | join(", ") }}.
{% endif %}
{% if exposure is not none %}
 * Input {{ exposure }} is the exposure, by which the outputs are multiplied. Pass 1 for rates.
{% endif %}
 * Outputs stand in the order of {{ p }}_output_names: {{ "each target's value" if not classifies else "each class's probability" }}.
 * Do not compile with -ffast-math, which removes the tests for NaN.
 */
{% endblock %}
{% block declarations %}
{% include "table.h" %}
{% endblock %}
