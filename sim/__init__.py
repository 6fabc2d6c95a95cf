"""The replay and all that is built on it. Each room imports only those after it:

period, study > jobs > replay > results > attribution > kpis, check
> engine > flow > networks, aircraft > records
"""
