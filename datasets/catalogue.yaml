# The datasets of the paper. `sha256` is that of `file`: for a shipped dataset, the copy in this
# folder; for the others, the download.
airfoil:
  title: Airfoil self-noise, 1,503 rows
  file: airfoil.csv
  shipped: true
  url: https://archive.ics.uci.edu/static/public/291/airfoil+self+noise.zip
  sha256: 51513bda3de0a7e7e19bcfa61c4d6a703b602b5f8310c5bea40ef0bb70cd86c1
  credit: Brooks, Pope and Marcolini; UCI Machine Learning Repository, doi:10.24432/C5VW2C
  licence: CC BY 4.0
mushroom:
  title: Mushroom, 8,124 rows
  file: mushroom.csv
  shipped: true
  url: https://archive.ics.uci.edu/static/public/73/mushroom.zip
  sha256: 7e2297312ca850070f09ac9aa3e706b39df29ab0916079bfae1a4691881e5bd9
  credit: Schlimmer, from the Audubon Society field guide; UCI Machine Learning Repository, doi:10.24432/C5959T
  licence: CC BY 4.0
wiener_hammerstein:
  title: Wiener-Hammerstein circuit, 188,000 samples
  file: WienerHammerBenchMark.mat
  url: http://www.ee.kth.se/~hjalmars/ifac_tc11_benchmarks/2009_wienerhammerstein/WienerHammerBenchMark.mat
  sha256: 096e6128687efb664d146d28fc17db4c5a94f247c4b3a2e451319be1efb25ae2
  credit: Schoukens, Suykens and Ljung, SYSID 2009
  licence: none stated
bank_churn:
  title: Bank churn, 10,000 rows
  file: bank_churn.csv
  url: https://www.neuraldesigner.com/files/datasets/bank_churn.csv
  # Copies differ byte for byte, so the parsed table is checked.
  content:
    rows: 10000
    columns: [customer_id, credit_score, country, gender, age, tenure, balance, products_number,
              credit_card, active_member, estimated_salary, churn]
    sums: {churn: 2037}
  credit: Neural Designer (Artelnics)
  licence: none stated
