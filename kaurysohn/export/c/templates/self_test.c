static const {{ real }} {{ p }}_test_inputs[] {{ FLASH }} = {{ self_test.known_inputs | map("number") | array }};
{% if self_test.blanks %}
static const char {{ p }}_test_blanks[] {{ FLASH }} = {{ self_test.blanks | array }};
{% endif %}
static const {{ real }} {{ p }}_test_outputs[] {{ FLASH }} = {{ self_test.outputs.ravel().tolist() | map("number") | array }};
static const {{ real }} {{ p }}_test_slack[] {{ FLASH }} = {{ self_test.slack.tolist() | map("number") | array }};

int {{ p }}_self_test(void)
{
    int wrong = 0;
{% if system is defined %}
    {{ p }}_state state;
{% endif %}
    for (long row = 0; row < {{ self_test.inputs | length }}; row++) {
        {{ real }} input[{{ P }}_INPUTS], output[{{ P }}_OUTPUTS];
        for (int j = 0; j < {{ P }}_INPUTS; j++) {
            ((volatile {{ real }} *)input)[j] = ({{ real }}){{ AT }}({{ p }}_test_inputs[row * {{ P }}_INPUTS + j]);
{% if self_test.blanks %}
            if ({{ AT }}({{ p }}_test_blanks[row * {{ P }}_INPUTS + j])) input[j] /= input[j];
{% endif %}
        }
{% if system is defined %}
        if (!row) {{ p }}_reset(&state, input);
        for (long n = 0; n <= {{ model.delays | max }}; n++) {{ p }}_step(&state, input, output);
{% else %}
        {{ p }}_predict(input, output);
{% endif %}
        for (int i = 0; i < {{ P }}_OUTPUTS; i++) {
            {{ real }} expected = ({{ real }}){{ AT }}({{ p }}_test_outputs[row * {{ P }}_OUTPUTS + i]), slack = ({{ real }}){{ AT }}({{ p }}_test_slack[i]);
            wrong += !(output[i] >= expected - slack && output[i] <= expected + slack);
        }
    }
    return wrong;
}
