"""Headings that tell a column's role, in the form that `cells.key_of` gives them."""

YEARS = {"year", "yr", "fiscalyear", "jahr", "année", "annee", "año", "ano", "anno", "jaar", "年"}
PARTS_OF_YEAR = {
    **dict.fromkeys(("month", "monat", "mois", "mes", "mese", "maand", "月"), "-"),
    **dict.fromkeys(("quarter", "qtr", "quartal", "trimestre"), "-Q"),
    **dict.fromkeys(("week", "woche", "kw", "semaine", "semana"), "-W"),
}
DAYS = {"day", "tag", "jour", "día", "dia", "giorno", "dag", "日"}
HOURS = {"hour", "hr", "stunde", "heure", "hora"}
STEPS = {"t", "step", "index", "idx", "obs", "row", "unnamed0", "rownames", "timeidx"}
STEPS |= {"nthday", "nthweek", "nthmonth", "nthhour", "dayindex"}  # as Google Analytics counts
WEEKDAYS = {"weekday", "dayofweek", "dow", "dayname", "monthname", "wochentag"}
TIMES = {
    *("ds", "date", "dates", "time", "datetime", "timestamp", "ts", "period", "yearmonth"),
    *("datum", "zeit", "fecha", "data", "période", "periode", "periodo", "дата", "日期", "日付"),
    *YEARS,
    *PARTS_OF_YEAR,
    *DAYS,
}
SURE_IDS = {"uniqueid", "id", "series", "seriesid", "seriesname"}
IDS = {
    *SURE_IDS,
    *("name", "key", "sku", "item", "itemid", "product", "productid"),
    *("store", "storeid", "sensor", "sensorid"),
}
TARGETS = {"y", "target", "value"}
LIKELY_TARGETS = {"sales", "demand", "quantity", "qty", "units", "count", "volume", "revenue"}
CENSORED = {"censored", "iscensored"}
IN_STOCK = {"instock", "isinstock"}
KNOWN = STEPS | TIMES | IDS | TARGETS | LIKELY_TARGETS
