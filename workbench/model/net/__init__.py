"""The Petri net, in three forms.

`Net` is what the user holds. It is a thin face over a `Definition`, the plain record that all other code works on.
Binding turns a definition into a `Blueprint`, in which names have become numbers.

Other layers may use `Net`, `bind`, the blueprint with its steps, rules and vocabulary, the changes of counts in
`structure`, and the names in `traits`.
"""

from workbench.common.former_paths import public_names

__getattr__ = public_names(__name__, "Net")
