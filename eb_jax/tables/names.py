"""What column names usually mean."""

import re
import unicodedata


def name_key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation.

    >>> name_key(" Unit Price "), name_key("unit_price"), name_key("Quantité")
    ('unitprice', 'unitprice', 'quantite')
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


def _words(text: str) -> str:
    return "|".join(text.split())


_THING = _words(
    "sku item stock product part article material variant artikel produit producto articulo"
)
_CODE = _words("id code no nr num number nummer ref key")
_UNITS = _words("demand quantity qty units sales sold orders count volume usage consumption issues")
_QUALIFIER = _words(
    "total net annual yearly monthly weekly daily order ordered sold shipped invoiced issued sales "
    "unit units item items lineitem number num of pcs ea each qty quantity last year ytd"
)
_CALENDAR = "date|datum|fecha|data|ds|day|week|month|quarter|period|year|time|datetime|timestamp"

# Patterns of name keys. Within a role, an earlier pattern wins.
ITEM = (
    rf"uniqueid|sku|({_THING})({_CODE}|sku)",
    _THING,
    r"isbn(13)?|ean|upc|gtin|asin|barcode|code|reference",
    rf"({_THING})(name|title)",
    r"id|series",
    r"title|name",
)
DEMAND = (rf"({_QUALIFIER})*({_UNITS})({_QUALIFIER})*|y|menge|anzahl|absatz|quantite|cantidad",)
DATE = (rf"({_CALENDAR})(id|no|num|number|start|starting|end|ending)?|yearmonth|yearweek|.*date",)
NOT_SALE_DATE = r"last.*|first.*|.*(update|modified|launch|release|expir|publi|birth).*"
EXPOSURE = ("exposure",)
TOTAL = r"((grand|sub|overall) ?)?(totals?|sum|summe|gesamt|gesamtergebnis|totaal|totale|all)"
NOT_DEMAND = r".*(price|cost|revenue|amount|value|onhand|stock|lead|index|unnamed|exposure).*|"
DOCUMENT = (
    rf"(sales?|pos)?(order|invoice|receipt|transaction|trans|txn|ticket|bill|basket|document|doc|"
    rf"voucher|che(ck|que)|bon|beleg|auftrag|rechnung|commande|pedido|sale)({_CODE}|reference|name)?"
    r"|parent"
)
PLACE = (rf"(store|shop|branch|site|warehouse|location|outlet|plant|depot|filiale)({_CODE}|name)?",)
STATUS = r".*(status|state|statut|estado|stato)|result|outcome"
NOT_STATUS = r".*(mail|sms|sync|print|notif|marketing|customer|subscription|billing|shipping).*"
ROW_TYPE = (
    r"((transaction|trans|txn|movement|mvt|entry|document|doc|voucher|event|line|record|sale|order)"
    r"(type|kind)?|type|kind|direction|inout|mvt|bwart|bewegungsart|belegart|action|operation)"
)
STOCK = r".*(onhand|instock|inventory|onorder|intransit|available).*|stock(level|qty)?"
MEASURE = r".*(price|cost|margin|weight|size|volume|length|width|height|lead|days|age|rating).*"


def has_role(name: str, *patterns: str) -> bool:
    key = name_key(name)
    return any(re.fullmatch(pattern, key) for pattern in patterns)
