# The simulated lensed universe, on which docs/results.md rests.

BENCHMARK := PYTHONPATH=benchmarks/accuracy:benchmarks/accuracy/universe $(BIN)/python benchmarks
UNIVERSE := $(BENCHMARK)/accuracy/universe

.PHONY: data measure fits population

# Downloads the public files of benchmarks/data/sources.tsv, which the other targets read.
data: .venv/.installed
	$(BIN)/python benchmarks/data/download.py $(if $(MIRROR),--mirror $(MIRROR))

# Uses the maps that the repository holds.
measure: .venv/.installed
	$(UNIVERSE)/mock_samples.py
	$(UNIVERSE)/shares.py
	$(UNIVERSE)/probability.py --plot docs/images/probability.png
	$(UNIVERSE)/probability.py --masses samples
	$(UNIVERSE)/false_alarms.py
	$(UNIVERSE)/limit.py
	$(BENCHMARK)/accuracy/real_samples.py

# Repeats the fits behind the shipped constants.
fits: .venv/.installed
	$(BENCHMARK)/fits/ordinary_events.py
	$(BENCHMARK)/fits/lensed_pairs.py
	$(BENCHMARK)/fits/map_masses.py
	$(BENCHMARK)/fits/snr_estimates.py

# Draws the lenses and makes those maps again. It takes two hours of one core, and resumes.
population: .venv/.installed .venv-ler/.installed
	.venv-ler/bin/python benchmarks/accuracy/universe/draw_lenses.py scratch/lenses
	$(UNIVERSE)/select_pairs.py scratch/lenses
	$(UNIVERSE)/localize_pairs.py scratch/lensed-maps
	$(UNIVERSE)/stored_maps.py scratch/lensed-maps

.venv-ler/.installed: tools/ler-constraints.txt
	$(PYTHON) -m venv .venv-ler
	.venv-ler/bin/pip install --quiet --constraint $< ler
	@touch $@
