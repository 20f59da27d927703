"""Solves that outlive their caller, their replica and a restart of the database.

The tables of `schema` say what each operation's state is. DBOS's queue hands out the work.
"""
