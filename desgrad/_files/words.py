"""What the words of a heading mean, in English and in the commonest other languages."""

import functools
import re
import unicodedata

# Each meaning, with the words that have it. Plurals and compounds are worked out.
_WORDS = {
    "activity": """activity task job act operation step tâche activité vorgang vorgänge aufgabe
        aktivität tätigkeit arbeitspaket tarea actividad tarefa atividade attività taak activiteit
        zadanie zadania czynność задача задачи работа работы aktivitet aktivitas kegiatan görev 任务
        活动 工序 タスク 作業 작업""",
    "name": """name title label nom nombre nome naam nazwa namn navn nama bezeichnung libellé
        название наименование имя 名称 名前 名 이름""",
    "description": "description desc beschreibung descripción descrição descrizione omschrijving",
    "id": "id identifier uid code código codice kode ид код",
    "number": "number no nr num numéro nummer numer n idx index row номер 编号 序号 番号",
    "predecessor": """predecessor pred predec precedent precedence preceding preceded
        prerequisite prereq dependency dependence dependent depend dependant dep depends after
        blocked require prédécesseur antécédent antériorité vorgänger predecesor predecesora
        precedente precedencia dependencia predecessora predecessore predecessori precedenze
        antecesor antecessora voorganger voorafgaande poprzednik poprzedniki föregående pendahulu
        öncül предшественник предшественники предшествующие 前置 紧前 先行 선행""",
    "successor": """precede dependents dependants blocks blocking
        successor succ succeeding follower following successeur nachfolger sucesor
        sucesora sucessora successore successori opvolger последователи 后续 紧后 後続""",
    "immediate": """immediate immediately direct directly imm immédiat unmittelbare direkte
        inmediata inmediato imediata list detail""",
    "further": "first second third fourth fifth st nd rd th other additional extra another",
    "link": "link relation relationship rel logic lien anordnungsbeziehung relación vínculo",
    "type": "type kind typ tipo",
    "lag": """lag décalage zeitabstand posposición desfase latência defasagem запаздывание""",
    "lead": "lead",
    "duration": """duration dur durn durée dauer duración duração durata duur trwania varaktighet
        durasi süre длительность продолжительность 工期 持续 期間 所要 기간""",
    "time": "time temps zeit tiempo tempo tijd czas waktu время 时间 時間",
    "estimate": "estimate estimated est estimation estimé estimée estimada estimado schätzung",
    "planned": "planned plan original orig normal nominal base scheduled prévue geplante prevista",
    "mean": """mean average avg expected exp expectation mu μ moyenne moyen mittel mittelwert
        erwartete media medio promedio esperado esperada gemiddelde среднее 平均 均值""",
    "least": """optimistic optimist opt optim best min minimum minimal low lower lowest shortest
        optimiste optimistisch optimistische optimista otimista ottimistica ottimistico mínimo
        mínima optymistyczny optimis оптимистическая оптимистичная 乐观 楽観""",
    "likely": """likely likeliest probable mode modal ml realistic realist typical probabile
        provável wahrscheinlich wahrscheinlichste realistisch realistische réaliste realista
        waarschijnlijk вероятная 可能 最頻""",
    "greatest": """pessimistic pessimist pess pes worst max maximum maximal high highest upper
        longest pessimiste pessimistisch pessimistische pesimista pessimista pessimistica
        pessimistico máximo máxima pesymistyczny pesimis пессимистическая пессимистичная 悲观
        悲観""",
    "case": "case most bound limit guess plus más mais più наиболее 最 値 值 fall cas caso",
    "sd": "sd std stdv stdev stddev sigma σ 标准差 標準偏差",
    "deviation": "deviation dev écart abweichung desviación desvio deviazione afwijking отклонение",
    "standard": "standard estándar típica padrão standaard стандартное",
    "variance": "variance var varianz varianza дисперсия 方差 分散",
    "distribution": "distribution dist distr verteilung distribución distribuição distribuzione",
    "unit": "unit uom unité einheit unidad unidade unità eenheid единица 单位 単位",
    "outline": """outline indent hiérarchique gliederung esquema estrutura структуры 大纲
        アウトライン""",
    "level": "level lvl niveau ebene nivel livello уровень 级别 レベル",
    "wbs": "wbs psp edt eap сдр",
    "from": "from tail source src origin von desde origen origem van от",
    "to": "to head target destination dest dst nach vers hasta destino para naar",
    "start": "start starting begin anfang début inicio",
    "end": "end ending finish exit departure ende fin",
    "node": "node knoten nœud nodo",
    "event": "event ereignis évènement evento",
    "payer": "payer payor sender debtor zahler payeur pagador плательщик 付款方",
    "payee": """payee receiver recipient creditor beneficiary empfänger bénéficiaire beneficiario
        получатель 收款方""",
    "firm": "firm company bank entreprise firma unternehmen empresa фирма 公司",
    "amount": "amount amt flow payment betrag montant importe monto importo bedrag сумма 金额",
    "value": "value val valeur wert valor valore waarde значение",
    "period": "period daily weekly monthly quarterly annual yearly",
    "asset": "asset capital cash balance equity vermögen actif activo ativo",
    "initial": "initial init opening",
    "replication": """replication replicate rep repl run seed réplication réplica replicación
        replicação replikation lauf corrida прогон""",
    "trial": "trial iteration iter sample path experiment",
    "simulation": "simulation sim this env",
    "scenario": "scenario scénario szenario escenario cenário сценарий",
    "clock": "clock t date timestamp stamp now arrival arrived datum fecha uhrzeit",
    "customer": "customer cust client patient entity obj object item kunde cliente",
    "total": "total subtotal sum summe gesamt somme suma soma totale totaal итого 合计 合計",
    "project": "project grand sub overall projet projekt proyecto projeto",
}
_IDLE = (
    "of the on by in or and per s de des du del della di da do d l la le der die am an must comes"
)
_UNITS = {
    "second": "s sec second seconde sekunde segundo secondi сек 秒",
    "minute": "m min mn minute minuto minuti мин 分 分钟",
    "hour": "h hr hour heure stunde hora ora ore uur ч час часа часов 小时",
    "day": """d dy day wd workday j jr jour t tag día dia giorno giorni g dag dagar dzień dni hari
        gün д дн день дня дней 天 日 日数 天数 工作日 个工作日""",
    "week": "w wk week sm sem semaine woche semana settimana settimane weken нед 周 週 週間",
    "month": "mo mon mth month mois monat mes mese mesi maand мес 月 个月 か月",
    "year": "y yr year année jahr año",
}
UNIT = "unit of time"
_HUMPS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_CHUNKS = re.compile(r"[^\W\d_]+")
_SHORTEST_PART, _LONGEST_COMPOUND = 3, 40  # letters


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each))


def _by_word(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in _plain(words).split()}


_UNIT_OF = _by_word(_UNITS)
_MEANING_OF = (
    dict.fromkeys([*(word for word in _UNIT_OF if word != "mon"), "working", "business"], UNIT)
    | dict.fromkeys(_IDLE.split(), "")
    | _by_word(_WORDS)
)


def _looked_up(word: str, table: dict[str, str]) -> str | None:
    stems = [word[: -len(end)] for end in ("s", "es", "e", "en", "n") if word.endswith(end)]
    stems = [stem for stem in stems if len(stem) > 2 or word[len(stem) :] == "s"]
    forms = word, *(stem for stem in stems if len(stem) > 1), re.sub("ies$", "y", word)
    return next((table[form] for form in forms if form in table), None)


def unit_of_time(word: str) -> str | None:
    """Such as "day", for "d", "Days" or "jours"."""
    return _looked_up(_plain(word).strip(". "), _UNIT_OF)


def words_in(heading: str) -> list[str]:
    """Split also where the case changes, as in "TaskID"."""
    spaced = _HUMPS.sub(" ", heading).replace("#", " no ").replace("I.D.", "id")
    return _CHUNKS.findall(spaced.lower() if spaced.isascii() else _plain(spaced))


@functools.lru_cache(4096)
def meanings_in(heading: str) -> frozenset[str]:
    """A word that is not known stands for itself. Digits and idle words mean nothing."""
    return frozenset(x for word in words_in(heading) for x in _parts(word) or [word] if x)


@functools.lru_cache(4096)
def _parts(word: str) -> list[str] | None:
    """The meanings in a word or a compound, such as "taskname" or "Vorgangsdauer"."""
    if (meaning := _looked_up(word, _MEANING_OF)) is not None:
        return [meaning]
    least = 1 if word > "\N{CJK RADICAL REPEAT}" else _SHORTEST_PART
    for cut in range(len(word) - 1, least - 1, -1) if len(word) <= _LONGEST_COMPOUND else ():
        first, rest = _looked_up(word[:cut], _MEANING_OF), word[cut:]
        if first and (len(rest) >= least or rest in ("id", "nr")) and (more := _parts(rest)):
            return [first, *more]
    return None
