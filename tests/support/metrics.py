"""What a daemon serves to Prometheus."""

import aiohttp
from prometheus_client.parser import text_string_to_metric_families


async def scrape(url):
    """The samples, by name and then label values in the order of the labels' names."""
    async with aiohttp.ClientSession() as session, session.get(url, raise_for_status=True) as answer:
        text = await answer.text()
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
