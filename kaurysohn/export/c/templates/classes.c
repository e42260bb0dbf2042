static const int {{ p }}_output_starts[] {{ FLASH }} = {{ answer_starts | array }};

/* The place in {{ p }}_output_names of a target's likeliest class. The first target is 0. */
int {{ p }}_class(const {{ real }} *output, int target)
{
    if (target < 0 || target >= {{ score_starts | length }}) return -1;
    int best = {{ AT }}({{ p }}_output_starts[target]);
    for (int i = best; i < {{ AT }}({{ p }}_output_starts[target + 1]); i++)
        if (output[i] > output[best]) best = i;
    return best;
}
