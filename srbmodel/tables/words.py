# ruff: noqa: RUF001
"""Common words of tables, in the UN's six languages, the main European ones, and a few more."""

import re
import unicodedata
from functools import lru_cache

from srbmodel.places.names import plain


def split(words: str) -> tuple[str, ...]:
    return tuple(word.strip() for word in words.split(","))


@lru_cache(maxsize=50_000)
def key(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", plain(text.rstrip("\u00b9\u00b2\u00b3")))


def plain_label(text: str) -> str:
    """A label without what typing varies. Punctuation stays: "<20" is not "20"."""
    return unicodedata.normalize("NFKC", text).casefold().strip().rstrip(".")


def keys(words: str) -> frozenset[str]:
    return frozenset(map(key, split(words)))


MALE = split(
    "male, males, boy, boys, men, masculin, masculins, garçon, garçons, homme, hommes, hombre,"
    "hombres, varón, varones, masculino, niños, homens, meninos, maschi, maschio, maschile,"
    "männlich, männer, jungen, knaben, mannen, jongens, män, pojkar, menn, gutter, mænd, drenge,"
    "miehet, pojat, karlar, drengir, mężczyźni, chłopcy, muži, chlapci, moški, dečki, muški, férfi,"
    "fiú, băieți, mehed, poisid, vīrieši, zēni, vyrai, berniukai, meshkuj, erkek, άρρενες, αγόρια,"
    "мужчины, мальчики, мужской, чоловіки, хлопчики, мъже, момчета,"
    "男, 男性, 男婴, 男孩, 남자, 남아, ذكر, ذكور, الذكور"
)
FEMALE = split(
    "female, females, girl, girls, women, féminin, féminins, fille, filles, femme, femmes, mujer,"
    "mujeres, femenino, niñas, feminino, mulheres, meninas, femmine, femmina, femminile, weiblich,"
    "frauen, mädchen, vrouwen, meisjes, kvinnor, flickor, kvinner, jenter, kvinder, piger, naiset,"
    "tytöt, konur, stúlkur, kobiety, dziewczęta, ženy, dívky, ženske, deklice, ženski, nő, lány,"
    "leány, fete, naised, tüdrukud, sievietes, meitenes, moterys, mergaitės, femra, kadın, kız,"
    "θήλεις, κορίτσια, женщины, девочки, женский, жінки, дівчатка, жени, момичета,"
    "女, 女性, 女婴, 女孩, 여자, 여아, أنثى, إناث, الإناث"
)
TOTAL = split(
    "total, totals, grand total, all, overall, both, national, nationwide, whole country, ensemble,"
    "tous, todos, todas, totale, totaal, totalt, insgesamt, gesamt, zusammen, samtliga, i alt,"
    "yhteensä, alls, ogółem, razem, celkem, spolu, skupaj, ukupno, összesen, kokku, pavisam,"
    "iš viso, gjithsej, toplam, σύνολο, всего, итого, усього, общо, tổng số,"
    "合计, 总计, 全国, 総数, 계, 합계, 전국, المجموع, الإجمالي, جملة"
)
BOTH_SEXES = split(
    "both sexes, all sexes, persons, boys and girls, males and females, men and women, btsx,"
    "les deux sexes, deux sexes, ambos sexos, ambos os sexos, beide geschlechter, båda könen,"
    "begge kjønn, оба пола, كلا الجنسين"
)
UNKNOWN = split(
    "unknown, unknown sex, not stated, unspecified, undetermined, indeterminate, unk, inconnu,"
    "non déclaré, desconocido, no especificado, ignorado, unbekannt, onbekend, okänt, неизвестно,"
    "不详, 미상, غير مبين"
)
SEX = split(
    "gender, sex of child, child sex, sex of infant, sexe, sexo, sesso, geschlecht, geslacht, kön,"
    "kjønn, køn, sukupuoli, płeć, pohlaví, spol, sugu, cinsiyet, φύλο, пол, стать, 性别, 성별,"
    "الجنس"
)
YEAR = split(
    "année, año, anno, jahr, jaar, år, vuosi, ár, rok, leto, godina, év, aasta, gads, metai, viti,"
    "yıl, έτος, год, рік, година, năm, 年, 年份, 년, 연도, 시점, السنة, période, periodo, tid"
)
COUNTRY = split("pays, país, paese, land, страна, 国家, البلد")
BIRTHS = split(
    "births, live births, naissances, naissances vivantes, nacimientos, nacidos vivos,"
    "nascimentos, nados vivos, nati, nati vivi, geburten, lebendgeborene, geboorten, födda,"
    "levande födda, fødte, levendefødte, syntyneet, elävänä syntyneet, urodzenia, narození,"
    "родившиеся, число родившихся, 出生人数, 出生人口, 出生数, 출생아수, المواليد"
)
DEATHS = split(
    "death, deaths, died, décès, defunciones, muertes, óbitos, decessi, morti, gestorbene,"
    "sterbefälle, overledenen, döda, døde, kuolleet, zgony, zemřelí, умершие, умерших, 死亡,"
    "死亡人数, 사망자수, الوفيات, وفيات"
)

SEXES = {
    **dict.fromkeys((*MALE, "m", "mle", "male births"), "male"),
    **dict.fromkeys((*FEMALE, "f", "w", "fmle", "female births"), "female"),
    **dict.fromkeys((*TOTAL, *BOTH_SEXES, "t"), "total"),
    **dict.fromkeys((*UNKNOWN, "u"), "unknown"),
}
_SEX_BY_KEY = {key(word): sex for word, sex in SEXES.items()}
_SEX_WORDS = {key(word): _SEX_BY_KEY[key(word)] for word in (*MALE, *FEMALE)}


def sex_of(label: str) -> str | None:
    """ "male", "female", "total" or "unknown", for a label that says nothing else."""
    return _SEX_BY_KEY.get(key(label))


def words_of(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(text))


def sex_within(text: str) -> str | None:
    """The one sex that a longer text names, as "Infant mortality, female" does."""
    named = {_SEX_WORDS[word] for word in words_of(text) if word in _SEX_WORDS}
    return named.pop() if len(named) == 1 else None
