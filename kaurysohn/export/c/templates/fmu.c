/* Two units in one process must not run each other's stepper, so only the standard's names show. */
#if defined(__GNUC__) && !defined(_WIN32)
#pragma GCC visibility push(hidden)
#endif
{{ stepper }}
#if defined(__GNUC__) && !defined(_WIN32)
#pragma GCC visibility pop
#endif

/* The functions of an FMI 2.0 co-simulation unit, around the stepper above.
 *
 * The model reads its inputs at each of its own steps, and holds its outputs until the next. The
 * standard's types are written as the plain C types that they stand for, so no header of it is needed.
 */

#include <float.h>
#include <stdlib.h>
#include <string.h>

/* A shared library's functions have no prefix. To build one, define FMI2_OVERRIDE_FUNCTION_PREFIX.
 * CMake defines the last name by itself when it builds one. */
#if !defined(FMI2_FUNCTION_PREFIX) && !defined(FMI2_OVERRIDE_FUNCTION_PREFIX) && !defined({{ p }}_EXPORTS)
#define FMI2_FUNCTION_PREFIX {{ p }}_
#endif

#define JOIN_(a, b) a##b
#define JOIN(a, b) JOIN_(a, b)
#if defined(FMI2_FUNCTION_PREFIX)
#define FMI(type, name) type JOIN(FMI2_FUNCTION_PREFIX, name)
#elif defined(_WIN32)
#define FMI(type, name) __declspec(dllexport) type name
#elif defined(__GNUC__)
#define FMI(type, name) __attribute__((visibility("default"))) type name
#else
#define FMI(type, name) type name
#endif

enum { FMI_OK = 0, FMI_DISCARD = 2, FMI_ERROR = 3, FMI_CO_SIMULATION = 1 };

#define FMI_STEP {{ step | number }}
/* The step is stored rounded, so the simulator's may differ from it by this share. */
#define FMI_STEP_ERROR 1e-5
/* Of a step: a time that is further from a step's time is never taken for that time. */
#define FMI_FURTHEST 0.25

typedef struct {
    {{ p }}_state state;
    double values[{{ P }}_INPUTS + {{ P }}_OUTPUTS]; /* by value reference */
    double start, steps;                            /* the last time that was a step's, and the steps since */
    int is_running, is_at_step, is_stale;
} fmi_unit;

typedef struct {
    void (*logger)(void *, const char *, int, const char *, const char *, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*step_finished)(void *, int);
    void *environment;
} fmi_callbacks;

/* Its address is also that of its unit, which is all that a saved state holds. */
typedef struct {
    fmi_unit unit;
    fmi_callbacks callbacks;
    char name[];
} fmi_instance;

static int fmi_log(const fmi_callbacks *to, const char *name, const char *message)
{
    if (to && to->logger) to->logger(to->environment, name, FMI_ERROR, "logStatusError", message);
    return FMI_ERROR;
}

static int fmi_fail(void *unit, const char *message)
{
    fmi_instance *instance = unit;
    return fmi_log(&instance->callbacks, instance->name, message);
}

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
    if (reference >= {{ P }}_INPUTS) return fmi_fail(unit, "Only an input can be set, and this value reference is none.");
    if (value != value) return fmi_fail(unit, "An input was set to NaN. Every input must be a number.");
    unit->values[reference] = value;
    unit->is_stale = unit->is_at_step;
    return FMI_OK;
}

FMI(const char *, fmi2GetTypesPlatform)(void) { return "default"; }
FMI(const char *, fmi2GetVersion)(void) { return "2.0"; }

FMI(void *, fmi2Instantiate)(const char *name, int type, const char *guid, const char *resources, const fmi_callbacks *callbacks, int visible, int logging)
{
    const char *problem = 0;
    fmi_instance *instance = 0;
    (void)resources, (void)visible, (void)logging;
    if (!name) name = "";
    if (type != FMI_CO_SIMULATION) problem = "This unit is for co-simulation only.";
    else if (!guid || strcmp(guid, "{{ guid }}")) problem = "The GUID is another model's. Unpack this unit again.";
    else if (!(instance = calloc(1, sizeof *instance + strlen(name) + 1))) problem = "There is no memory for this unit.";
    if (problem) {
        fmi_log(callbacks, name, problem);
        return 0;
    }
    if (callbacks) instance->callbacks = *callbacks;
    strcpy(instance->name, name);
    fmi_reset(&instance->unit);
    return instance;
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
    /* Both in steps. A clock that is far from zero has few digits left for one. */
    double clock_error = 2 * DBL_EPSILON * (time < 0 ? length - time : length + time) / FMI_STEP;
    double margin = clock_error + FMI_STEP_ERROR * end;
    (void)is_final;
    if (!(length >= 0)) return fmi_fail(unit, "The length of a step must not be negative.");
    if (!(clock_error < FMI_FURTHEST)) return fmi_fail(unit, "At so late a time, the model's steps cannot be told apart. Start nearer to zero.");
    if (margin > FMI_FURTHEST) margin = FMI_FURTHEST;
    /* It comes to rest at the inputs that its first step has. */
    if (!unit->is_running) fmi_refresh(unit);
    unit->is_running = 1;
    for (; unit->steps < end - margin; unit->steps++) {{ p }}_step(&unit->state, unit->values, unit->values + {{ P }}_INPUTS);
    unit->is_at_step = unit->steps < end + margin;
    /* Counting anew from here keeps the two steps' difference from adding up. */
    if (unit->is_at_step && unit->steps) unit->start = time + length, unit->steps = 0;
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
        if (references[i] >= {{ P }}_INPUTS + {{ P }}_OUTPUTS) return fmi_fail(unit, "No variable has this value reference.");
        values[i] = ({{ type }})((fmi_unit *)unit)->values[references[i]];
    }
    return FMI_OK;
}
{% endfor %}

FMI(int, fmi2GetFMUstate)(void *unit, void **saved)
{
    if (!*saved && !(*saved = malloc(sizeof(fmi_unit)))) return fmi_fail(unit, "There is no memory for a saved state.");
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
{% set none_of = 'count ? fmi_fail(unit, "This unit has no variable of that type.") : FMI_OK' %}
{% set unable = 'fmi_fail(unit, "This unit cannot do that, as its model description says.")' %}
{% for name, arguments, status in (
    ("EnterInitializationMode", "", "FMI_OK"),
    ("ExitInitializationMode", "", "FMI_OK"),
    ("Terminate", "", "FMI_OK"),
    ("SetDebugLogging", "int a, size_t b, const char *const *c", "FMI_OK"),
    ("GetBoolean", listed ~ ", int *b", none_of),
    ("SetBoolean", listed ~ ", const int *b", none_of),
    ("GetString", listed ~ ", const char **b", none_of),
    ("SetString", listed ~ ", const char *const *b", none_of),
    ("SerializedFMUstateSize", "void *a, size_t *b", unable),
    ("SerializeFMUstate", "void *a, char *b, size_t c", unable),
    ("DeSerializeFMUstate", "const char *a, size_t b, void **c", unable),
    ("GetDirectionalDerivative", listed ~ ", const unsigned *b, size_t c, const double *d, double *e", unable),
    ("SetRealInputDerivatives", listed ~ ", const int *b, const double *c", unable),
    ("GetRealOutputDerivatives", listed ~ ", const int *b, double *c", unable),
    ("CancelStep", "", unable),
    ("GetStatus", "int a, int *b", "FMI_DISCARD"),
    ("GetRealStatus", "int a, double *b", "FMI_DISCARD"),
    ("GetIntegerStatus", "int a, int *b", "FMI_DISCARD"),
    ("GetBooleanStatus", "int a, int *b", "FMI_DISCARD"),
    ("GetStringStatus", "int a, const char **b", "FMI_DISCARD"),
) %}
{% set each = ["void *unit"] + (arguments.split(", ") if arguments else []) %}
FMI(int, fmi2{{ name }})({{ each | join(", ") }}) { {% for one in each %}(void){{ one.split(" ")[-1].lstrip("*") }}; {% endfor %}return {{ status }}; }
{% endfor %}
