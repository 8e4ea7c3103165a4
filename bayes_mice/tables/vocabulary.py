"""The words by which columns, files and sheets are recognised, in English and French."""

import re
import unicodedata
from functools import lru_cache


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Phrases are written as `fold` gives them: lower case, with no accents or spaces.
KIND_WORDS = {
    "catch": _words(
        "catch catches landings landing landed yield harvest removals capture captures prise prises "
        "debarquement debarquements production captura capturas"
    ),
    "effort": _words(
        "effort efforts fishingeffort nominaleffort effortdepeche daysatsea fishingdays boatdays kwdays "
        "joursdemer joursdepeche esfuerzo"
    ),
    "index": _words(
        "index indices indexes indice cpue lpue pue abundance abondance abundanceindex biomassindex "
        "surveyindex indicedabondance catchrate catchperuniteffort"
    ),
    "biomass": _words("biomass biomasses biomasse ssb tsb stockbiomass biomasa"),
    "temperature": _words(
        "temperature temperatures temp sst tsm seatemperature seasurfacetemperature watertemperature "
        "sstanomaly temperatureanomaly temperaturedesurface"
    ),
    "price": _words("price prices prix unitprice fishprice fishprices prixmoyen precio"),
    "oil": _words(
        "oil oilprice oilprices fuel fuelprice fuelprices brent brentoil diesel petrole gasoil gazole "
        "carburant prixdupetrole prixducarburant"
    ),
    "patrols": _words("patrols patrol patroldays patrouille patrouilles enforcement"),
    "accounts": _words("accounts fleetaccounts comptes cuentas contas"),
}
ACCOUNT_WORDS = {
    "revenue": _words(
        "revenue revenues totalrevenue income totalincome turnover valueoflandings grossvalueoflandings "
        "landingsvalue landingsincome chiffredaffaires recettes ingresos receitas"
    ),
    "other_income": _words("otherincome otherrevenue"),
    "fuel": _words("fuel fuelcost fuelcosts energy energycost energycosts carburant combustible combustivel"),
    "variable": _words("variable variablecost variablecosts totalvariablecosts coutsvariables"),
    "other_variable": _words("othervariable othervariablecost othervariablecosts"),
    "labour": _words(
        "labour labor labourcost labourcosts laborcost laborcosts wages crew crewcosts crewwages personnel "
        "personnelcosts wagesandsalariesofcrew salaires salarios"
    ),
    "unpaid_labour": _words("unpaidlabour valueofunpaidlabour unpaidlabourvalue"),
    "maintenance": _words(
        "maintenance maintenancecosts repair repairs repaircosts repairmaintenancecosts "
        "repairandmaintenance repairandmaintenancecosts entretien mantenimiento manutencao"
    ),
    "fixed": _words("fixed fixedcost fixedcosts nonvariablecosts othernonvariablecosts coutsfixes"),
    "capital": _words(
        "capital capitalcost capitalcosts depreciation annualdepreciation annualdepreciationcosts "
        "consumptionoffixedcapital amortissement"
    ),
    "opportunity": _words("opportunitycost opportunitycosts opportunitycostofcapital"),
    "jobs": _words("jobs employment employed engagedcrew fte ftenational emplois empleos empregos"),
    "vessels": _words("vessels boats numberofvessels nvessels nbvessels navires bateaux barcos buques"),
}
"""The columns of the accounts, and the parts of them that the EU's fleet data give apart."""
_GENERIC = "value values valeur obs observation observed estimate estimation mean moyenne"
WEAKER_WORDS = {
    "catch": _words(f"{_GENERIC} weight poids quantity quantite tonnage tonnes tons t kg"),
    "effort": _words(f"{_GENERIC} days jours hours heures trips marees sorties hooks sets"),
    "index": _words(f"{_GENERIC} survey") | KIND_WORDS["biomass"],
    "biomass": _words(_GENERIC),
    "temperature": _words(f"{_GENERIC} anomaly anomalie"),
    "price": frozenset(),  # a "value" beside landings is revenue
    "oil": _words(_GENERIC) | KIND_WORDS["price"],
    "accounts": frozenset(),
    "patrols": _words(f"{_GENERIC} count days jours") | KIND_WORDS["effort"],
}
"""Headers that name the value only where no header of `KIND_WORDS` does."""

ROLE_WORDS = {
    "time": _words("time date dates temps datetime timestart yearquarter yearmonth decimalyear fecha"),
    "year": _words("year years yr yy yyyy annee annees an ano anio"),
    "quarter": _words("quarter quarters qtr trimestre trim"),
    "month": _words("month months mon mm mois mes"),
    "day": _words("day dd jour"),
    "species": _words(
        "species spp sp speciesname speciescode commonname scientificname stock stocks taxon espece "
        "especes especie"
    ),
    "fleet": _words(
        "fleet fleets fleetname gear gears geartype metier metiers fishery flottille flottilles flotille "
        "flotte engin engins pecherie flota"
    ),
    "series": _words("series serie survey surveys surveyname campagne"),
    "scenario": _words("scenario scenarios pathway rcp ssp"),
    "unit": _words("unit units unite unites"),
}
CV_WORDS = _words("cv coefficientofvariation coefficientdevariation logse selog logsd sdlog")
SE_WORDS = _words("se sd stderr stdev stderror standarderror standarddeviation ecarttype erreurtype")
ASIDES = _words(
    "x id row rowid rownumber no n num unnamed0 area zone region division subdivision strate stratum country "
    "pays lat latitude lon long longitude depth age sex comment comments commentaire commentaires note notes "
    "remark remarks source flag status lower upper lci uci lwr upr min max variance discards rejets "
    "tac quota "
    "revenue season saison period periode semester semestre week semaine timeend stdevfac"
)
"""Columns that are never a species, fleet or series."""

TOTALS = _words(
    "total totals totale totaux tot sum somme subtotal soustotal grandtotal totalgeneral ensemble"
)
ALL = _words("all tous toutes allspecies allfleets allgears combined")
SUMMARIES = TOTALS | ALL | _words("mean average avg moyenne annual annuel")

MISSING = _words("na n/a n.a. #n/a <na> nan null none nd n.d. - -- – — . .. ...") | {""}

_FLEET_WORDS = re.compile(
    r"trawl|seine|line\b|lines\b|\bnets?\b|gillnet|driftnet|\bpots?\b|\btraps?\b|dredge|fleet|\bgear|artisan|"
    r"industri|legal|commercial|recreation|\bbeam\b|\botter\b|chalut|filet|palangr|casier|senne|ligne|flott|"
    r"\b(?:ll|ps|bb|otb|tbb|gns)\b"
)
_SPECIES_WORDS = _words(
    "albacore anchovy anchois bass bigeye bluefin bream capelin catfish cod crab crevette croaker dogfish "
    "eglefin flounder goosefish grouper haddock hake halibut hare hareng herring langoustine lobster lynx "
    "mackerel maquereau merlan merlu monkfish morue cabillaud mullet nephrops octopus plaice plie "
    "pollock prawn "
    "redfish saithe salmon sardine scallop shark shrimp skate skipjack snapper sole sprat squid "
    "swordfish thon "
    "tuna turbot weakfish whiting yellowfin"
)
_UNIT = re.compile(
    r"(?:(?:in|en|x|000s?|1000s?|thousands?|millions?|of|metric|per|par|a|at|sea|t|mt|kt|kg|g|lbs?|tons?|tonnes?|"
    r"days?|jours?|h|hours?|heures?|kw|kwdays|hooks?|sets?|tows?|hauls?|trips?|n|numbers?|km|nm|2|c|k|f|deg|degc|"
    r"celsius|kelvin|eur|euros?|usd|bbl|barrel|l|litre)(?: |$))*"
)
_NOT_THE_TABLE = _words(
    "old backup bak copy copie readme notes prior priors posterior future futures scenario scenarios limit "
    "limits results residuals fit projected projection se cv"
)


@lru_cache(maxsize=4096)
def tokens(text: str) -> tuple[str, ...]:
    """The words and numbers of a header, in lower case and without accents."""
    plain = "".join(
        part for part in unicodedata.normalize("NFKD", text[:200]) if not unicodedata.combining(part)
    )
    return tuple(re.findall(r"[^\W\d_]+|\d+", plain.casefold()))


def fold(text: str) -> str:
    """A header with only its letters and digits: "Écart-type" is "ecarttype"."""
    return "".join(tokens(text))


def split_brackets(header: str) -> tuple[str, str | None]:
    """The header "Catch (t)" is "Catch" and "t"."""
    match = re.fullmatch(r"([^()\[\]]*)[(\[](.*)[)\]]", header, flags=re.DOTALL)
    return (match[1].strip(), match[2].strip() or None) if match else (header, None)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(" ".join(tokens(text))))


def role_named(header: str) -> str | None:
    """The time or label role that a header names."""
    word = fold(split_brackets(header)[0])
    return next((role for role, words in ROLE_WORDS.items() if word in words), None)


def kind_named(header: str) -> str | None:
    """The kind of table that a header names, such as "catch" for "Landings (t)"."""
    word = fold(split_brackets(header)[0])
    return next((kind for kind, words in KIND_WORDS.items() if word in words), None)


def account_item(header: str) -> str | None:
    """The key of `ACCOUNT_WORDS` that a header names."""
    word = fold(split_brackets(header)[0])
    return next((item for item, words in ACCOUNT_WORDS.items() if word in words), None)


def name_words(name: str) -> tuple[str, ...]:
    """The words of a file or sheet name, which JABBA runs together: cpueSWO_SA."""
    return tokens(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def kinds_in_name(name: str) -> tuple[list[str], bool]:
    """The kinds that a file or sheet name suggests, and whether it says nothing else."""
    if fold(name) in ("survey", "surveys"):
        return ["index"], True
    if kind := kind_named(name):
        return [kind], True
    words = set(name_words(name))
    kinds = [kind for kind in KIND_WORDS if words & KIND_WORDS[kind]]
    if words & _NOT_THE_TABLE or {"price", "catch"} <= set(kinds):
        return [], False
    # A longer name of a driver, such as temperature_rcp85, is more often a future than the record.
    return [kind for kind in kinds if kind in ("catch", "effort", "index", "biomass", "accounts")], False


def is_total(name: str) -> bool:
    words = tokens(name)
    return fold(name) in TOTALS or "total" in words[:1] + words[-1:]


def sounds_like_fleet(name: str) -> bool:
    return bool(_FLEET_WORDS.search(" ".join(tokens(name))))


def sounds_like_species(name: str) -> bool:
    """Whether the name ends, as "Atlantic cod" does, in a common name of a species."""
    return bool(_SPECIES_WORDS.intersection(tokens(name)[-1:]))
