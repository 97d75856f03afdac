# The simulated lensed universe, on which docs/results.md rests.

DATA ?= ../shared/data
BENCHMARK := PYTHONPATH=benchmarks/accuracy:benchmarks/accuracy/universe $(BIN)/python benchmarks
UNIVERSE := $(BENCHMARK)/accuracy/universe

.PHONY: measure fits population

# Uses the maps that the repository holds.
measure: .venv/.installed
	$(UNIVERSE)/mock_samples.py $(DATA)
	$(UNIVERSE)/shares.py $(DATA)
	$(UNIVERSE)/probability.py $(DATA) --plot docs/images/probability.png
	$(UNIVERSE)/probability.py $(DATA) --masses samples
	$(UNIVERSE)/false_alarms.py $(DATA)
	$(BENCHMARK)/accuracy/real_samples.py $(DATA)

# Repeats the fits behind the shipped constants.
fits: .venv/.installed
	$(BENCHMARK)/fits/ordinary_events.py $(DATA)
	$(BENCHMARK)/fits/lensed_pairs.py $(DATA)
	$(BENCHMARK)/fits/map_masses.py $(DATA)
	$(BENCHMARK)/fits/snr_estimates.py $(DATA)

# Draws the lenses and makes those maps again. It takes two hours of one core, and resumes.
population: .venv/.installed .venv-ler/.installed
	.venv-ler/bin/python benchmarks/accuracy/universe/draw_lenses.py scratch/lenses
	$(UNIVERSE)/select_pairs.py scratch/lenses $(DATA)
	$(UNIVERSE)/localize_pairs.py scratch/lensed-maps $(DATA)
	$(UNIVERSE)/stored_maps.py scratch/lensed-maps

.venv-ler/.installed: tools/ler-constraints.txt
	$(PYTHON) -m venv .venv-ler
	.venv-ler/bin/pip install --quiet --constraint $< ler
	@touch $@
