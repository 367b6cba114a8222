"""What column names usually mean, as patterns of name keys."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """A name without its case, accents, spaces and punctuation.

    >>> name_key(" Unit Price "), name_key("unit_price"), name_key("Quantité")
    ('unitprice', 'unitprice', 'quantite')
    """
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold())


def has_role(name: str, *patterns: str) -> bool:
    key = name_key(name)
    return any(re.fullmatch(pattern, key) for pattern in patterns)


def any_word(words: str) -> str:
    """A pattern that finds one of some words in a label, once it has been through `as_words`."""
    return rf"\b({'|'.join(words.split()).replace('_', ' ')})\b"


def as_words(label: str) -> str:
    """
    >>> as_words("QualityHold"), as_words("WH/Dañado_2")
    ('quality hold', 'wh danado 2')
    """
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label))
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", plain).casefold().strip()


_THING = "sku|item|stock|product|part|article|material|variant|artikel|produit|producto|articulo"
_LINE = "lineitems?|(order|invoice)?lines?"
_CODE = "id|code|no|nr|num|number|nummer|ref|key"
_UNITS = "demand|quantity|qty|units|sales|sold|orders|count|volume|usage|consumption|issues"
_QUALIFIER = (
    "total|net|annual|yearly|monthly|weekly|daily|order|ordered|sold|shipped|invoiced|issued|sales|"
    "unit|units|item|items|lineitem|number|num|of|pcs|ea|each|qty|quantity|last|year|ytd|sum"
)
_CALENDAR = "date|datum|fecha|data|ds|day|week|month|quarter|period|year|time|datetime|timestamp"
_PERSON = "customer|client|kunde|buyer|cashier|clerk|staff|server|employee|user|operator"
_PAPER = (
    "order|invoice|receipt|transaction|trans|txn|ticket|bill|basket|document|doc|voucher|check|"
    "cheque|docket|chk|rcpt|tkt|bon|beleg|auftrag|rechnung|commande|facture|pedido|factura"
)

# Within a role, an earlier pattern wins.
PLAINLY_ITEM = (
    rf"uniqueid|sku|(inventory)?({_THING})({_CODE}|sku|id(external)?id|externalid|iddefaultcode)",
    rf"({_LINE}|seller|merchant|{_THING})+sku({_CODE})?|({_LINE})({_THING})+({_CODE})?",
    rf"(?!stock$)({_THING})|(stock|inventory)item({_CODE})?|"
    r"productservice(fullname)?|productvariant|matnr",
    r"isbn(13)?|ean|upc|gtin|asin|barcode|plu",
)
ITEM_NAME = rf"({_THING}|{_LINE}|menuitem)(name|title)|menuitem"
GOODS = (*PLAINLY_ITEM, ITEM_NAME)
# These may as well name an order or a customer.
LOOSELY_ITEM = r"code|reference|id|series|title|name|stock"
_BY_CODE = (*PLAINLY_ITEM[:3], f"{PLAINLY_ITEM[3]}|code|reference")
ITEM = (*_BY_CODE, ITEM_NAME, "id|series", "title|name", "stock")
DESCRIPTION = r".*(descr|bezeichnung|libelle|designation).*|desc"
DEMAND = (
    rf"({_QUALIFIER})*({_UNITS})({_QUALIFIER})*|y|menge|anzahl|absatz|quantite|cantidad",
    rf"({_LINE}|product(uom)?|actual|out)(qty|quantity)|(qty|quantity)(out|change|purchased|kgs?|l|m)|"
    r"(qty|quantity)in(unitof|unof)?(entry|une)|"
    r"qte|qta|quantita|quantidade|aantal|antal|stuck(zahl)?|unidades|pieces|pcs|issued|kgs?",
)
# Without a word for units, "sales" may be money, and "count" a number of lines.
SURELY_UNITS = r".*(qty|quant|unit|demand|sold|pcs|pieces|menge|usage|consum|issue|cantidad).*|y"
NOT_DEMAND = r".*(price|cost|revenue|amount|value|onhand|stock|lead|index|unnamed|exposure).*|"
RECENT_SALES = r"(qty|units)?(sold|sales|usage|demand)(l|last|past)?\d+[dwmy][a-z]*"  # Sold 12m
UNDONE = (
    r"(qty|quantity|units)(cancell?ed|returned|refunded)|"
    r"(cancell?ed|return(ed)?|refund(ed)?)(qty|quantity|units)"
)
NOT_SALES = r".*(purchas|receipt|received|bought|forecast|budget|target|return).*"
DATE = (rf"({_CALENDAR})(id|no|num|number|start|starting|end|ending)?|yearmonth|yearweek|.*date",)
PART_OF_DATE = r"(year|quarter|month|week|day).*"
NOT_SALE_DATE = r"last.*|first.*|.*(update|modified|launch|release|expir|publi|birth).*"
SALE_DATE = r"(sales?|posting|transaction)?date|createdat"
LATER_DATE = r".*(paid|fulfil|due|cancel|closed|refund|completed).*"
TOTAL = (
    r"((grand|sub|overall) ?)?(totals?|sum|summe|gesamt|gesamtergebnis|totaal|totale|all|"
    r"итого|всего|razem|celkem|合计|合計)"
)
DOCUMENT = (
    rf"(sales?|pos|purchase)?({_PAPER}|po)({_CODE}|reference|name)?|sales?({_CODE})|parent|num"
)
PLACE = (rf"(store|shop|branch|site|warehouse|location|outlet|plant|depot|filiale)({_CODE}|name)?",)
LABEL = (*ITEM, *DATE, *PLACE, DOCUMENT)  # what a report may write once for several rows
CATEGORY = r".*(category|group|class|department|dept|brand|supplier|vendor|author|family|type).*"
NOT_ITEM = (DOCUMENT, rf".*({_PERSON}|status|payment|tender|currency).*|memo|notes?")
# Whole numbers, but of no goods.
NOT_A_COUNT = (
    rf".*({_PERSON})",
    DOCUMENT,
    *PLACE,
    r".*(id|no|nr|code|number|year|group|category|type|status|flag|balance|tax|vat|discount)",
    r"table|till|register|terminal|lane|line|seq(uence)?|zip|hour|minute|(w|week)?day|dow|month|"
    r"week|quarter|dayof.*|promo.*|snap.*|holiday|event|weekend|is(promo|holiday|weekend|open).*|guests|covers|age",
)
STATUS = r".*(status(code|name|text|label|desc.*)?|state|statut|estado|stato)|result|outcome"
NOT_STATUS = r".*(mail|sms|sync|print|notif|marketing|customer|subscription).*"
NOT_GOODS_STATUS = (
    rf"{NOT_STATUS}|.*(pay|invoic|bill|approv|tax|ship(to|ping)|vendor|supplier|item|product).*"
)
BARE_STATUS = r"status|state|estado|statut|stato"  # of an item, of its stock or of an order
MOVEMENT = (
    r"(stock|goods|inventory)?(movement|mvt|move)(type|code)?|bwart|bewegungsart|dc|debitcredit.*|"
    r"shkzg|inout|(tipo|type)?(de|di)?(movimi?ento|mouvement)|(bewegung|buchung)s(art|typ)|"
    r"mutatie(soort|type)|soortmutatie|entradasalida"
)
ROW_TYPE = (
    rf"({_PAPER}|sale|entry|event|line|record|operation|activity|trx|tran)(type|kind)|{MOVEMENT}|"
    r"type|kind|direction|action|activity|operation|transaction|event|reason|belegart|tipo|typ|vorgang|sens|concepto|causale|operac(ion|ao)"
)
UNIT_OF_MEASURE = (
    r"(sales?|selling|order|line|qty|quantity)?(uom|um|unit|unitof(measure|entry|sale))"
    r"(code|name|type)?|einheit|eun|(pack|case)size|"
    r"units|measure|pack(aging|type)?"
)
CONVERSION = r"(uom)?conv(ersion)?(factor)?|(qty|units)per(unit|uom|unitofmeasure)|factor"
BASE_QUANTITY = (
    r"(stock|base)(uom|unit)?(qty|quantity|units)|"
    r"(qty|quantity)(in|asper)?(stock|base)(uom|units?)?"
)
ON_HAND = r".*(onhand|instock|inventory|available).*|stock(level|qty)?"
COMMITTED = r"(qty|quantity|units)?(committed|reserved|allocated|reserviert)(qty|quantity|stock)?"
_SELLER = "supplier|vendor|lieferant|fournisseur|proveedor|fornitore|fornecedor|leverancier"
SUPPLIER = (
    rf"(primary|main|preferred|default)?({_SELLER})(name)?",
    rf"({_SELLER})({_CODE}|account)",
)
MIN_ORDER = (
    r"moq|min(imum)?(order|purchase)?(qty|quantity|units)|minorder|(from|break)(qty|quantity)"
)
EXPIRY = (
    r".*(expir|bestbefore|useby|caducidad|peremption|verfall|scadenza).*|exp(date)?|mhd|sled|bbd"
)
ON_ORDER = r".*(onorder|intransit).*"
STOCK = f"{ON_HAND}|{ON_ORDER}"
STOCK_PLACE = rf"({PLACE[0]}|dc|whse?|wh|loc|lager(ort)?|region)({_CODE}|nbr|name)?"
LOT = rf"(lot|batch|charge|serial|bin|shelf|pallet)({_CODE}|nbr|name)?"
# Dates on which stock was counted, and dates that belong to a lot.
STOCKTAKE = (
    r"(snapshot|stocktake|stock|inventory|count(ed)?|report|balance)(date|dt|day|on|at|time)|"
    r"snapshot|as(of|at)(date)?|(day|week|month|period)(end|ending|start|starting)?"
)
LOT_DATE = r".*(expir|bestbefore|useby|recei|arriv|deliver|due|manufactur|mfg|purchase|sale|sold).*"
MEASURE = r".*(price|cost|margin|weight|volume|length|width|height|lead|days|rating).*|age"
OFFER = r".*(promo|discount|offer|deal|markdown|rabatt|event|holiday|coupon|special).*|.*off|tpr"
PRICE = r".*(price|cost|preis|prix|precio).*"
PRICE_CUT = r".*price(cut|off|discount|reduction|markdown|drop|change).*"
LEFT_ON_SHELF = (
    STOCK,
    r".*(availability|closing.*|stocklevel|onshelf|left(over)?|remaining|(eod|ending)stock)|soh|qoh",
)
FISCAL = r"(?i)(?<![a-z])fy(?![a-z])|fiscal"  # searched for in a name or a label
FIRST_DAY = r"(promo|promotion|valid|date)?(start|from|begin)(s|date|day)?"
LAST_DAY = r"(promo|promotion|valid|date)?(end|to|until)(s|date|day)?"
