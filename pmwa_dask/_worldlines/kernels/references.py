"""Large tuples of arrays, which kernels pass on by reference.

Numba passes seven words for each array of a tuple, in every call, and counts the references to each. That is most of
what it would have to compile. Such a tuple is made in Python and lasts for the call. Kernels read its fields by name,
and must return no view of its arrays.
"""

# mypy: disable-error-code="misc, no-untyped-call, untyped-decorator, attr-defined, assignment, override"

from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, typeof_impl, unbox

Kind = TypeVar("Kind", bound=type)
_OWNERS = 2  # the first fields of an array, which keep it alive


class _Reference(types.Type):
    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"&{whole.name}")

    @property
    def key(self) -> Any:
        return self.whole


@register_model(_Reference)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.whole).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return dict(zip(reference.whole.fields, reference.whole, strict=True)).get(name)


def _load_constant(builder: Any, pointer: Any, first: int = 0) -> Any:
    """Word by word, each marked so that LLVM may move it out of a loop. Fields before the `first` are 0."""
    kind = pointer.type.pointee
    if isinstance(kind, ir.Aggregate):
        value = kind(None)
        for index in range(first, len(kind.elements)):
            word = _load_constant(builder, cgutils.gep_inbounds(builder, pointer, 0, index))
            value = builder.insert_value(value, word, index)
        return value
    word = builder.load(pointer)
    word.set_metadata("invariant.load", builder.module.add_metadata([]))
    return word


@lower_getattr_generic(_Reference)
def _field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.whole.fields.index(name)
    place = cgutils.gep_inbounds(builder, pointer, 0, index)
    return _load_constant(builder, place, _OWNERS if isinstance(reference.whole[index], types.Array) else 0)


@unbox(_Reference)
def _from_python(reference: _Reference, whole: Any, boxing: Any) -> Any:
    """Numba has checked the types of its items."""
    builder = boxing.builder
    of_adapt = ir.FunctionType(cgutils.int32_t, [boxing.pyapi.pyobj, cgutils.voidptr_t])
    adapt = cgutils.get_or_insert_function(builder.module, of_adapt, "numba_adapt_ndarray")
    pointer = cgutils.alloca_once(builder, boxing.context.get_value_type(reference.whole))
    for index, kind in enumerate(reference.whole):
        item, place = boxing.pyapi.tuple_getitem(whole, index), cgutils.gep_inbounds(builder, pointer, 0, index)
        if isinstance(kind, types.Array):
            builder.call(adapt, [item, builder.bitcast(place, cgutils.voidptr_t)])
        else:
            builder.store(boxing.unbox(kind, item).value, place)
    return NativeValue(pointer)


def by_reference(kind: Kind) -> Kind:
    """For a NamedTuple of arrays and numbers."""
    typeof_impl.register(kind, lambda whole, context: _Reference(typeof_impl.dispatch(tuple)(whole, context)))
    return kind
