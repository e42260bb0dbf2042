static const char *const {{ p }}_levels[] = {{ levels | map("string") | array }};
static const long {{ p }}_level_starts[] = {{ level_starts | array }};

/* The number of a symbolic input's level; -1 for any other text. */
{{ real }} {{ p }}_level(int input, const char *text)
{
    if (!text || input < 0 || input >= {{ P }}_INPUTS) return -1;
    for (long i = {{ p }}_level_starts[input]; i < {{ p }}_level_starts[input + 1]; i++) {
        const char *a = text, *b = {{ p }}_levels[i];
        while (*a && *a == *b) a++, b++;
        if (*a == *b) return ({{ real }})(i - {{ p }}_level_starts[input]);
    }
    return -1;
}
