"""A global search over 23 parameters of the cholera model of King et al. (2008), Nature 454: 877-880.

The box is the one that pypomp's benchmarks use. The search takes
some minutes; if it is stopped, run this again and it carries on from output/dacca_checkpoint.pomp.
"""

import logging
import time
from pathlib import Path

import pomprs as pp

bounds = dict(
    gamma=(10, 40), deltaI=(0.03, 0.6), eps=(0.2, 30), beta_trend=(-0.01, 0), sd_beta=(1, 5), tau=(0.1, 0.5)
)
bounds |= {f"logbeta{j}": (-4, 4) if j in (1, 3) else (0, 8) for j in range(1, 7)}
bounds |= {f"logomega{j}": (-10, 0) for j in range(1, 7)}
bounds |= dict.fromkeys(["S_0", "I_0", "R1_0", "R2_0", "R3_0"], (0, 1))

# The search logs the best score after each stage.
logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
logging.getLogger("pomprs").setLevel(logging.INFO)
logging.getLogger("pomprs").info("Searching")

output = Path("output")
began, began_cpu = time.perf_counter(), time.process_time()
fit = pp.search(pp.examples.dacca(), bounds=bounds, seed=1, checkpoint=output / "dacca_checkpoint.pomp")
seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - began_cpu

for number, stage in enumerate(fit.settings["stages"], start=1):
    print(
        f"Stage {number}: {stage['starts']} starts, {stage['iterations']} iterations of "
        f"{stage['particles']} particles, best {stage['best_loglik']:.1f}"
    )
print(fit.table.select("start", "iterations", "loglik", "loglik_se").head(6))
print(f"Log likelihood {fit.loglik:.1f} (standard error {fit.loglik_se:.2f})")
print(f"This run took {seconds:.0f} s, and {cpu_seconds:.0f} s of CPU time")

pp.save(fit, output / "dacca_search.pomp")
fit.plot().savefig(output / "dacca_search.png", dpi=100)
