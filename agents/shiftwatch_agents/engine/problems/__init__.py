"""Problems: each is one fault, with all the incidents that it causes and its likely cause.

docs/how-it-works/problems.md has the method.
"""
