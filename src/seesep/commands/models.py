"""`seesep models`."""

from argparse import ArgumentParser, Namespace

from seesep.errors import InputError


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = (
        "Models are kept in the cache of Hugging Face, which HF_HOME moves. On a machine with no "
        "network, copy that folder, or give a model's folder to seesep separate, as in --set "
        "models.detector=FOLDER. The name none, or SEESEP_NO_MODELS=1 for all, does without."
    )
    add = parser.add_argument
    add("--list", action="store_true", help="only say which models are here; fetch nothing")
    add(
        "--set",
        action="append",
        default=[],
        metavar="models.ROLE=NAME",
        help="another model for the detector, the classifier or the faces",
    )


def run(args: Namespace) -> None:
    from seesep.config import Settings, merge, nested, parse_assignments
    from seesep.vision.pretrained import hub

    class Chosen(Settings):
        models: hub.ModelSettings

    usual = {"models": hub.default_models().model_dump()}
    faults = []
    for role, name in Chosen.parse(merge(usual, nested(parse_assignments(args.set)))).models:
        model = None if name == hub.NONE else hub.find_model(role, name)
        if not (model or args.list or name == hub.NONE):
            try:
                model = hub.fetch_model(role, name)
            except hub.ModelUnavailable as error:
                faults.append(str(error))
        print(f"{role:<10}  {name}  {model.path if model else '(not here)'}")
    if faults:
        raise InputError(f"not every model could be fetched: {'; '.join(dict.fromkeys(faults))}")
