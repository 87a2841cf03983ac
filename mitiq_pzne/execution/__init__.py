# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Calls the executor, and reads, checks and stores what it returns.

The loop in ``mitigation.py`` uses these modules, in this order:

- ``calling`` and ``device`` hide the differences between executors.
- ``detection`` finds out which kind of result the executor returns.
- ``runner`` sends the circuits of a round, and ``pace`` forecasts its time.
- ``journal`` keeps every result. ``records`` is its format, ``storage`` its
  file, and ``identity`` tells whether a file belongs to a call.
- ``results`` turns the results into estimates. Its subclasses in ``counts``,
  ``matrices`` and ``numbers`` are the only code that knows their forms.
"""
