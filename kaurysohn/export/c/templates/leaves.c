/* Rules are oblivious decision trees: a tree's answers are the bits of its leaf's number. */
static const char {{ p }}_rule_sizes{{ block.n }}[] {{ FLASH }} = {{ block.depths | array }};
static const {{ block.tests | smallest_type }} {{ p }}_asks{{ block.n }}[] {{ FLASH }} = {{ block.tests | array }};
static const {{ real }} {{ p }}_rule_values{{ block.n }}[] {{ FLASH }} = {{ block.table | map("number") | array }};

static void {{ p }}_add_rules{{ block.n }}(const char *answers, {{ real }} *scores)
{
    long ask = 0, start = 0;
    for (long rule = 0; rule < {{ block.depths | length }}; rule++) {
        long leaf = start;
        for (int d = 0; d < {{ AT }}({{ p }}_rule_sizes{{ block.n }}[rule]); d++) leaf += (long)answers[{{ AT }}({{ p }}_asks{{ block.n }}[ask++])] << d;
        for (int i = 0; i < {{ intercept | length }}; i++) scores[i] = (rule ? scores[i] : 0) + {{ AT }}({{ p }}_rule_values{{ block.n }}[leaf * {{ intercept | length }} + i]);
        start += 1L << {{ AT }}({{ p }}_rule_sizes{{ block.n }}[rule]);
    }
}
