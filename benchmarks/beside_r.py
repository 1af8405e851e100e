"""Published models beside lmerTest, in CPU seconds.

Both sides go from a formula and a table to a summary and the term tests. It needs R, with Debian's
r-cran-lmertest, r-cran-mlmrev, r-cran-afex and r-cran-pbkrtest, which also hold the data.
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import pandas as pd
from common import is_quick, least_seconds, report, report_machine
from tqdm import tqdm

from bmlmer import BMLMer

TELEVISIONS = " + ".join(
    f"(1|{factor}{within})"
    for factor in ("Assessor", "Repeat")
    for within in ("", ":TVset", ":Picture", ":TVset:Picture")
)
PUBLISHED = [
    ("lme4::cake", "angle ~ recipe * temperature + (1|recipe:replicate)"),
    ("lme4::Pastes", "strength ~ (1|batch/cask)"),
    ("lme4::Penicillin", "diameter ~ (1|plate) + (1|sample)"),
    ("lme4::sleepstudy", "Reaction ~ Days + (Days|Subject)"),
    ("nlme::Alfalfa", "Yield ~ Date * Variety + (1|Block/Variety)"),
    ("nlme::Assay", "logDens ~ sample * dilut + (1|Block) + (1|Block:sample) + (1|Block:dilut)"),
    ("nlme::ergoStool", "effort ~ Type + (1|Subject)"),
    ("nlme::Machines", "score ~ Machine + (Machine|Worker)"),
    ("nlme::Oats", "yield ~ Variety * factor(nitro) + (1|Block/Variety)"),
    ("nlme::Orthodont", "distance ~ age * Sex + (age|Subject)"),
    ("nlme::Oxboys", "height ~ age + I(age^2) + (age + I(age^2)|Subject)"),
    ("nlme::Oxide", "Thickness ~ Source + (1|Lot/Wafer)"),
    ("nlme::Pixel", "pixel ~ day + I(day^2) + (day|Dog) + (1|Dog:Side)"),
    ("nlme::Wafer", "current ~ voltage + I(voltage^2) + (voltage + I(voltage^2)||Wafer/Site)"),
    ("pbkrtest::beets", "sugpct ~ block + sow + harvest + (1|block:harvest)"),
    ("lmerTest::carrots", "Preference ~ sens1 + sens2 + (sens1 + sens2|Consumer) + (1|Product)"),
    ("lmerTest::ham", "Informed.liking ~ Gender + Information * Product + (1|Consumer/Product)"),
    ("lmerTest::TVbo", f"Sharpnessofmovement ~ TVset * Picture + {TELEVISIONS}"),
    ("mlmRev::egsingle", "math ~ year + (year|childid) + (year|schoolid)"),
    ("mlmRev::Hsb82", "mAch ~ meanses * cses + sector * cses + (cses|school)"),
    (
        "afex::fhch2010",
        "log_rt ~ task * stimulus * density * frequency + (stimulus + frequency|id) + (task|item)",
    ),
]
# Levels get a letter, so that they are still levels when they are read back.
IN_R = """
suppressMessages(library(lmerTest))
name <- strsplit("{source}", "::")[[1]]
data(list = name[2], package = name[1])
lettered <- function(x) if (is.factor(x)) factor(paste0("L", x)) else x
d <- data.frame(lapply(get(tail(name, 1)), lettered))
write.csv(d, "{file}", row.names = FALSE)
times <- c()
while (length(times) < 5 && sum(times) < 5) times <- c(times, system.time({{{call}}})[1])
cat(min(times))
"""


def in_r(source: str, call: str) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        file, script = Path(folder, "d.csv"), Path(folder, "time.R")
        script.write_text(IN_R.format(source=source, call=call, file=file))
        done = subprocess.run(["Rscript", script], capture_output=True, text=True, check=True)
        return float(done.stdout), pd.read_csv(file)


def beside(source: str, formula: str) -> dict[str, object]:
    theirs, data = in_r(source, f"m <- lmer({formula}, d); summary(m); anova(m, type = 2)")

    def run() -> object:
        result = BMLMer.from_formula(formula, data).fit()
        return str(result.summary()), result.anova()

    ours = least_seconds(run)
    return {"data": source, "s": ours, "R's s": theirs, "ratio": ours / theirs}


def main() -> None:
    count = 1 if is_quick(__doc__) else None
    warnings.simplefilter("ignore")
    report_machine("patsy", "statsmodels")
    table = pd.DataFrame([beside(*each) for each in tqdm(PUBLISHED[:count])])
    report(f"Beside lmerTest: the median ratio is {table['ratio'].median():.2f}", table, 2)


if __name__ == "__main__":
    main()
