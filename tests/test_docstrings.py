"""Every public call has help that is enough to use it, and an example that runs."""

import doctest
import inspect
import re

import pytest

import bmlmer
from bmlmer import datasets, distributions, many, results


def public_objects():
    for module in bmlmer, results, many, distributions, datasets:
        for name in module.__all__:
            item = getattr(module, name)
            item = type(item) if name == "g4b" else item
            if inspect.isfunction(item):
                yield item
            elif inspect.isclass(item) and not issubclass(item, Exception):
                yield item
                for key, member in inspect.getmembers(item, inspect.isroutine):
                    is_ours = str(getattr(member, "__module__", "")).startswith("bmlmer")
                    # The methods of g4b are scipy's, and so is their help.
                    if key[0] != "_" and is_ours and name != "g4b":
                        yield getattr(member, "__func__", member)


OBJECTS = {each.__qualname__: each for each in [*public_objects(), bmlmer.model.Balance]}


@pytest.mark.parametrize("name", OBJECTS)
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), {}, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example)[:2]
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", [x for x in OBJECTS if inspect.isfunction(OBJECTS[x])])
def test_the_parameters_and_the_result_are_described(name):
    signature, text = inspect.signature(OBJECTS[name]), inspect.getdoc(OBJECTS[name])
    described = re.findall(r"\w+", " ".join(re.findall(r"^(\S.*) : ", text, flags=re.M)))
    assert set(signature.parameters) - {"self", "cls"} == set(described)
    if signature.return_annotation is not None:
        assert "\nReturns\n-------\n" in text
        # scipy does not export the class of its frozen distributions.
        assert str(signature.return_annotation) != "typing.Any" or name == "BGN.marginal"
