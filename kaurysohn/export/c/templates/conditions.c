/* A condition asks whether a number is above its threshold, or whether a level is marked in its
 * stretch of `among`. */
static const int {{ p }}_asked_inputs{{ block.n }}[] {{ FLASH }} = {{ block.inputs | array }};
static const {{ real }} {{ p }}_thresholds{{ block.n }}[] {{ FLASH }} = {{ block.thresholds | map("number") | array }};
static const char {{ p }}_if_blank{{ block.n }}[] {{ FLASH }} = {{ block.blanks | array }};
static const long {{ p }}_among_starts{{ block.n }}[] {{ FLASH }} = {{ block.among_starts | array }};
static const char {{ p }}_among{{ block.n }}[] {{ FLASH }} = {{ block.among | array }};

static void {{ p }}_answers{{ block.n }}(const {{ real }} *x, char *answers)
{
    for (long q = 0; q < {{ block.inputs | length }}; q++) {
        {{ real }} value = x[{{ AT }}({{ p }}_asked_inputs{{ block.n }}[q])];
        long first = {{ AT }}({{ p }}_among_starts{{ block.n }}[q]), levels = {{ AT }}({{ p }}_among_starts{{ block.n }}[q + 1]) - first;
        int is_known = levels ? value >= 0 && value < ({{ real }})levels && value == ({{ real }})(long)value : value == value;
        answers[q] = (char)(!is_known ? {{ AT }}({{ p }}_if_blank{{ block.n }}[q]) : levels ? {{ AT }}({{ p }}_among{{ block.n }}[first + (long)value]) : value > {{ AT }}({{ p }}_thresholds{{ block.n }}[q]));
    }
}
