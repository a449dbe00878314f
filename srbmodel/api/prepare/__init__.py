"""From raw records to tables of observations that a fit takes as they are."""

from srbmodel.api.prepare.brass import prepare_brass
from srbmodel.api.prepare.registration import prepare_registered_births, prepare_registered_deaths
from srbmodel.api.prepare.result import Prepared
from srbmodel.api.prepare.surveys import Survey, prepare_survey_births, prepare_survey_mortality

__all__ = [
    "Prepared",
    "Survey",
    "prepare_brass",
    "prepare_registered_births",
    "prepare_registered_deaths",
    "prepare_survey_births",
    "prepare_survey_mortality",
]
