PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long lint validate benchmark hypotheses studies docs site

demo: .venv/.installed
	$(BIN)/kdiffuse compare mossy-bundle

# Each worker process would else compile the source anew, wherever Python keeps no bytecode.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q kdiffuse
	$(BIN)/pytest -n 2 --dist loadfile -m "not long"

test-long: .venv/.installed-dev
	$(BIN)/pytest -n 2 -m long

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: .venv/.installed
	$(BIN)/kdiffuse validate

benchmark: .venv/.installed
	$(BIN)/pip install --quiet --editable ".[benchmark]"
	$(BIN)/python benchmarks/run.py
	$(BIN)/python benchmarks/tissue.py
	$(BIN)/python benchmarks/network.py
	$(BIN)/python benchmarks/estimation.py
	$(BIN)/python benchmarks/thresholds.py
	$(BIN)/python benchmarks/recruit.py

hypotheses: .venv/.installed
	$(BIN)/python -m kdiffuse.validation.pv

studies: demo
	$(BIN)/kdiffuse plot outputs/mossy-bundle-compare.nc -o outputs/demo.png \
		--panels voltage,electrode_k,na_inside --letters none
	$(BIN)/kdiffuse plot outputs/mossy-bundle-compare.nc -o docs/figures/one-column.svg \
		--panels voltage,k_outside,na_inside --width 85mm
	$(BIN)/kdiffuse explain mossy-bundle --fast
	$(BIN)/kdiffuse sweep mossy-bundle --fast --check --vary stimulus.count=20:80:13 \
		--vary fiber.0.count=1000:6000:6
	$(BIN)/kdiffuse ensemble mossy-bundle --samples 256 --set fiber.1.count=2000 \
		--set run.dt=0.04 --set run.max_segment_length=10 \
		--vary fiber.0.count=1000:9000:log --vary tissue.volume_fraction=0.12:0.24 \
		--vary cell.e_k=-92:-85 --vary ions.reference_k=3:4.6 --vary glia.g_k=1.1:10:log \
		--vary pump.half_na=5:20:log --vary pump.half_k=1:4:log
	$(BIN)/kdiffuse threshold kamiya-2025 --fast --vary stimulus.count=10:100
	$(BIN)/python examples/tissue_map.py
	$(BIN)/kdiffuse compare c-fiber-slowing
	$(BIN)/kdiffuse plot outputs/c-fiber-slowing-compare.nc --panels voltage,na_inside,rate_of_rise,latency
	$(BIN)/kdiffuse explain c-fiber-slowing
	$(BIN)/kdiffuse compare myelin-200hz --fast
	$(BIN)/kdiffuse excitability myelin-excitability --fast
	$(BIN)/kdiffuse compare myelin-demyelinated --fast

docs: .venv/.installed
	$(BIN)/python scripts/update_docs.py

site: .venv/.installed-site
	$(BIN)/python scripts/build_site.py site

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

.venv/.installed-site: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[site]"
	touch $@ .venv/.installed
