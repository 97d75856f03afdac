"""The list of factors, from which a pair's fields, the tables, the pages and the rule follow."""

import inspect
import pkgutil

from lenspair.scoring import factors
from lenspair.scoring.factor import Factor

FACTORS: tuple[type[Factor], ...] = tuple(
    each
    for module in pkgutil.iter_modules(factors.__path__, f"{factors.__name__}.")
    for _, each in inspect.getmembers(pkgutil.resolve_name(module.name), inspect.isclass)
    if issubclass(each, Factor) and each.__module__ == module.name
)
"""Each `Factor` in the package ``factors``, in the order of the files' names."""
OPTIONAL_FACTORS = tuple(factor for factor in FACTORS if factor.optional)
