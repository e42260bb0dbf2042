{{ stepper }}
/* The functions of an FMI 2.0 co-simulation unit, around the stepper above.
 *
 * The model reads its inputs at each of its own steps, and holds its outputs until the next. The
 * standard's types are written as the plain C types that they stand for, so no header of it is needed.
 */

#include <stdlib.h>
#include <string.h>

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#if defined(FMI2_FUNCTION_PREFIX)
#define FMI(type, name) type JOIN(FMI2_FUNCTION_PREFIX, name)
#elif defined(_WIN32)
#define FMI(type, name) __declspec(dllexport) type name
#else
#define FMI(type, name) type name
#endif

enum { FMI_OK = 0, FMI_DISCARD = 2, FMI_ERROR = 3, FMI_CO_SIMULATION = 1 };

#define FMI_STEP {{ step | number }}
/* Of a step: a time that is this near to a step's time is that time. */
#define FMI_NEAR 1e-6

typedef struct {
    {{ p }}_state state;
    double values[{{ P }}_INPUTS + {{ P }}_OUTPUTS]; /* by value reference */
    double start, steps;                            /* the time of the first step, and the steps taken */
    int is_running, is_at_step, is_stale;
} fmi_unit;

static const double fmi_starts[] = {{ starts | map("number") | array }};

static int fmi_reset(fmi_unit *unit)
{
    memset(unit, 0, sizeof *unit);
    memcpy(unit->values, fmi_starts, sizeof fmi_starts);
    unit->is_at_step = unit->is_stale = 1;
    return FMI_OK;
}

/* Inputs that are set at the time of a step show in the outputs at once. */
static void fmi_refresh(fmi_unit *unit)
{
    if (!unit->is_stale) return;
    if (!unit->is_running) {{ p }}_reset(&unit->state, unit->values);
    {{ p }}_state trial = unit->state;
    {{ p }}_step(&trial, unit->values, unit->values + {{ P }}_INPUTS);
    unit->is_stale = 0;
}

static int fmi_set(fmi_unit *unit, unsigned reference, double value)
{
    if (reference >= {{ P }}_INPUTS || value != value) return FMI_ERROR;
    unit->values[reference] = value;
    unit->is_stale = unit->is_at_step;
    return FMI_OK;
}

FMI(const char *, fmi2GetTypesPlatform)(void) { return "default"; }
FMI(const char *, fmi2GetVersion)(void) { return "2.0"; }

FMI(void *, fmi2Instantiate)(const char *name, int type, const char *guid, const char *resources, const void *callbacks, int visible, int logging)
{
    (void)name, (void)resources, (void)callbacks, (void)visible, (void)logging;
    if (type != FMI_CO_SIMULATION || !guid || strcmp(guid, "{{ guid }}")) return 0;
    fmi_unit *unit = malloc(sizeof *unit);
    if (unit) fmi_reset(unit);
    return unit;
}

FMI(void, fmi2FreeInstance)(void *unit) { free(unit); }
FMI(int, fmi2Reset)(void *unit) { return fmi_reset(unit); }

FMI(int, fmi2SetupExperiment)(void *unit, int has_tolerance, double tolerance, double start, int has_stop, double stop)
{
    (void)has_tolerance, (void)tolerance, (void)has_stop, (void)stop;
    ((fmi_unit *)unit)->start = start;
    return FMI_OK;
}

FMI(int, fmi2DoStep)(void *instance, double time, double length, int is_final)
{
    fmi_unit *unit = instance;
    double end = (time + length - unit->start) / FMI_STEP;
    (void)is_final;
    if (!(length >= 0)) return FMI_ERROR;
    /* It comes to rest at the inputs that its first step has. */
    if (!unit->is_running) fmi_refresh(unit);
    unit->is_running = 1;
    for (; unit->steps < end - FMI_NEAR; unit->steps++) {{ p }}_step(&unit->state, unit->values, unit->values + {{ P }}_INPUTS);
    unit->is_at_step = unit->steps < end + FMI_NEAR;
    unit->is_stale = 0;
    return FMI_OK;
}
{% for kind, type in (("Real", "double"), ("Integer", "int")) %}

FMI(int, fmi2Set{{ kind }})(void *unit, const unsigned *references, size_t count, const {{ type }} *values)
{
    for (size_t i = 0; i < count; i++) {
        if (fmi_set(unit, references[i], values[i])) return FMI_ERROR;
    }
    return FMI_OK;
}

FMI(int, fmi2Get{{ kind }})(void *unit, const unsigned *references, size_t count, {{ type }} *values)
{
    fmi_refresh(unit);
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= {{ P }}_INPUTS + {{ P }}_OUTPUTS) return FMI_ERROR;
        values[i] = ({{ type }})((fmi_unit *)unit)->values[references[i]];
    }
    return FMI_OK;
}
{% endfor %}

FMI(int, fmi2GetFMUstate)(void *unit, void **saved)
{
    if (!*saved && !(*saved = malloc(sizeof(fmi_unit)))) return FMI_ERROR;
    memcpy(*saved, unit, sizeof(fmi_unit));
    return FMI_OK;
}

FMI(int, fmi2SetFMUstate)(void *unit, void *saved)
{
    memcpy(unit, saved, sizeof(fmi_unit));
    return FMI_OK;
}

FMI(int, fmi2FreeFMUstate)(void *unit, void **saved)
{
    (void)unit;
    free(*saved);
    *saved = 0;
    return FMI_OK;
}

/* The standard asks for all of these, though this unit has no use for them. */
{% set listed = "const unsigned *a, size_t count" %}
{% set none_of = "count ? FMI_ERROR : FMI_OK" %}
{% for name, arguments, status in (
    ("EnterInitializationMode", "", "FMI_OK"),
    ("ExitInitializationMode", "", "FMI_OK"),
    ("Terminate", "", "FMI_OK"),
    ("SetDebugLogging", "int a, size_t b, const char *const *c", "FMI_OK"),
    ("GetBoolean", listed ~ ", int *b", none_of),
    ("SetBoolean", listed ~ ", const int *b", none_of),
    ("GetString", listed ~ ", const char **b", none_of),
    ("SetString", listed ~ ", const char *const *b", none_of),
    ("SerializedFMUstateSize", "void *a, size_t *b", "FMI_ERROR"),
    ("SerializeFMUstate", "void *a, char *b, size_t c", "FMI_ERROR"),
    ("DeSerializeFMUstate", "const char *a, size_t b, void **c", "FMI_ERROR"),
    ("GetDirectionalDerivative", listed ~ ", const unsigned *b, size_t c, const double *d, double *e", "FMI_ERROR"),
    ("SetRealInputDerivatives", listed ~ ", const int *b, const double *c", "FMI_ERROR"),
    ("GetRealOutputDerivatives", listed ~ ", const int *b, double *c", "FMI_ERROR"),
    ("CancelStep", "", "FMI_ERROR"),
    ("GetStatus", "int a, int *b", "FMI_DISCARD"),
    ("GetRealStatus", "int a, double *b", "FMI_DISCARD"),
    ("GetIntegerStatus", "int a, int *b", "FMI_DISCARD"),
    ("GetBooleanStatus", "int a, int *b", "FMI_DISCARD"),
    ("GetStringStatus", "int a, const char **b", "FMI_DISCARD"),
) %}
{% set each = ["void *unit"] + (arguments.split(", ") if arguments else []) %}
FMI(int, fmi2{{ name }})({{ each | join(", ") }}) { {% for one in each %}(void){{ one.split(" ")[-1].lstrip("*") }}; {% endfor %}return {{ status }}; }
{% endfor %}
