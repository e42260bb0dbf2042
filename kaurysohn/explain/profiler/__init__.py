"""The profiler: a part of the page in which settings can be tried.

`program` writes a model as data, and `model.js` evaluates that. `profiler.js` draws the controls.
No script is generated, so users' text is never code, and the page allows only these two scripts.
"""
