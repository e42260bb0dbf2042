{% if level_texts %}
/* The levels' UTF-8 texts, each ended by a 0, and where those of each input start. */
static const unsigned char {{ p }}_level_texts[] {{ FLASH }} = {{ level_texts | array }};
static const long {{ p }}_level_starts[] {{ FLASH }} = {{ level_starts | array }};

{% endif %}
/* The number of a symbolic input's level; -1 for any other text. */
{{ real }} {{ p }}_level(int input, const char *text)
{
    if (!text || input < 0 || input >= {{ P }}_INPUTS) return -1;
{% if level_texts %}
    long place = {{ AT }}({{ p }}_level_starts[input]), end = {{ AT }}({{ p }}_level_starts[input + 1]);
    for (long level = 0; place < end; level++, place++) {
        const unsigned char *rest = (const unsigned char *)text;
        while (*rest && *rest == {{ AT }}({{ p }}_level_texts[place])) rest++, place++;
        if (!*rest && !{{ AT }}({{ p }}_level_texts[place])) return ({{ real }})level;
        while ({{ AT }}({{ p }}_level_texts[place])) place++;
    }
{% endif %}
    return -1;
}
