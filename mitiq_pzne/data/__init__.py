# This source code is licensed under the GPL license (v3) found in the
# LICENSE file in the root directory of this source tree.

"""Holds the plain records and small utilities that every other folder uses.

Nothing here imports from the rest of the package.
"""
