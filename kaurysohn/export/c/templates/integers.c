{% include "integers.h" %}

/* A word is an integer plus 32768, so a blank is 0. Sums are unsigned, and only their lowest 16 bits
 * count. So no result depends on the width of an int, and the scales leave room for any sum. */

{% include "flash.c" %}

const char *const {{ p }}_input_names[] = {{ input_names | map("string") | array }};
const char *const {{ p }}_output_names[] = {{ output_names | map("string") | array }};

{% include "levels.c" %}
{% if table %}

/* A curve has four words for each segment: its last word, its value at the word 0, and the whole
 * part and the 65536ths of its slope. A symbol's function has one for a blank and for each level. */
static const uint16_t {{ p }}_table[] {{ FLASH }} = {{ table | array }};
{% endif %}
{% if has_numbers or link in ("log", "logit") %}

/* Reads a word, and moves on to the next. */
#ifdef __AVR_HAVE_LPMX__
#define {{ P }}_NEXT(place) __extension__({ \
    uint16_t word_; \
    __asm__("lpm %A0, Z+\n lpm %B0, Z+" : "=r"(word_), "+z"(place)); \
    word_; })
#else
#define {{ P }}_NEXT(place) (*(place)++)
#endif

/* Adds a curve's value to a sum. The segments are tried in turn. */
static unsigned {{ p }}_add(unsigned sum, uint16_t word, const uint16_t *segment)
{
    if (!word) return sum;
    while ({{ P }}_NEXT(segment) < word) segment += 3;
    sum += {{ P }}_NEXT(segment);
    sum += (unsigned)word * {{ P }}_NEXT(segment);
    return sum + (unsigned)((uint32_t)word * {{ P }}_NEXT(segment) >> 16);
}
{% endif %}
{% set numbers = inputs | map("last") | rejectattr("levels") | list %}
{% if numbers or link == "clip" %}

static uint16_t {{ p }}_held(uint16_t word, uint16_t low, uint16_t high)
{
    if (word < low) return low;
    if (word > high) return high;
    return word;
}
{% endif %}
{% if numbers %}

static uint16_t {{ p }}_number(int16_t integer, uint16_t low, uint16_t high)
{
    if (integer == {{ P }}_BLANK) return 0;
    return {{ p }}_held((uint16_t)((uint16_t)integer + 32768u), low, high);
}
{% endif %}
{% if inputs | map("last") | selectattr("levels") | list %}

static uint16_t {{ p }}_symbol(int16_t integer, int16_t levels)
{
    return (uint16_t)(integer >= 0 && integer < levels ? integer + 1 : 0);
}
{% endif %}
{% if link in ("log", "logit") %}

static const uint16_t {{ p }}_octave[] {{ FLASH }} = {{ decay | array }};

/* 32767, halved once for every (1 << bits) steps. */
static uint16_t {{ p }}_decay(uint16_t steps, unsigned bits)
{
    unsigned halvings = (unsigned)steps >> bits;
    uint16_t rest = (uint16_t)((unsigned)steps << (16 - bits) | 1u);
    unsigned value = (uint16_t){{ p }}_add(0, rest, {{ p }}_octave + 4 * (rest >> {{ 16 - decay_bits }}));
    if (halvings > 15) return 0;
    if (value > 32767u) value = 32767u;
    return (uint16_t)(((2 * value >> halvings) + 1) >> 1);
}
{% endif %}
{% if classifies %}

{% include "classes.c" %}

/* Turns the classes' scores into weights, and gives each weight's share in 32768ths, bit by bit. */
static void {{ p }}_probabilities(uint16_t *score, int classes, int16_t *output, {{ "unsigned bits" if link == "logit" else "uint16_t zero, uint16_t low, uint16_t high, uint16_t one" }})
{
    uint32_t total = 0;
{% if link == "logit" %}
    uint16_t top = 0;
    for (int i = 0; i < classes; i++)
        if (score[i] > top) top = score[i];
    for (int i = 0; i < classes; i++) score[i] = {{ p }}_decay((uint16_t)(top - score[i]), bits);
{% else %}
    for (int i = 0; i < classes; i++) score[i] = (uint16_t)({{ p }}_held(score[i], low, high) - zero);
    if (classes == 2) score[0] = (uint16_t)(one - zero - score[1]);
{% endif %}
    for (int i = 0; i < classes; i++) total += score[i];
    for (int i = 0; i < classes; i++) {
        uint32_t left = score[i];
        unsigned share = 0;
        for (int bit = 0; bit < 15; bit++) {
            left <<= 1;
            share <<= 1;
            if (left >= total) left -= total, share++;
        }
        output[i] = (int16_t)share;
    }
}
{% endif %}

void {{ p }}_predict(const int16_t *input, int16_t *output)
{
{% for place, source in inputs %}
{% if source.levels %}
    const uint16_t {{ source.name }} = {{ p }}_symbol(input[{{ place }}], {{ source.levels }});
{% else %}
    const uint16_t {{ source.name }} = {{ p }}_number(input[{{ place }}], {{ source.low }}u, {{ source.high }}u);
{% endif %}
{% else %}
    (void)input;
{% endfor %}
{% for lines in paragraphs if lines %}

    {{ lines | join("\n    ") }}
{% endfor %}

{% for target, scores in targets %}
{% set first = answer_starts[loop.index0] %}
{% if link == "identity" %}
    output[{{ first }}] = (int16_t)((int32_t)(uint16_t){{ scores[0] }} - 32768);
{% elif link == "log" %}
    output[{{ first }}] = (int16_t){{ p }}_decay((uint16_t)((uint16_t){{ scores[0] }} < {{ target.top }}u ? {{ target.top }}u - {{ scores[0] }} : 0u), {{ target.bits }});
{% else %}
    uint16_t classes{{ loop.index0 }}[{{ scores | length }}];
{% set classes = "classes%d" % loop.index0 %}
{% for score in scores %}
    {{ classes }}[{{ loop.index0 }}] = (uint16_t){{ score }};
{% endfor %}
    {{ p }}_probabilities({{ classes }}, {{ scores | length }}, output + {{ first }}, {{ (target.marks or [target.bits]) | join("u, ") }}u);
{% endif %}
{% endfor %}
}
{% if self_test %}

{% include "self_test.c" %}
{% endif %}
