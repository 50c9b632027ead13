"""Problems whose Pf is known, for the tests and the scoreboard.

They use only public names, so that the scoreboard can give them to any release.
"""
