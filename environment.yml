# conda env create -f environment.yml, then run the README's commands without ./run.
name: nlosync
channels: [conda-forge]
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.txt
      - -e .
