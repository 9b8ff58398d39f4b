"""Problems: each is one fault, with all the incidents that it causes and its likely cause.

docs/problems.md has the method.
"""
