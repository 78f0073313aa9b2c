"""Prints the features of each study in a folder, as PyRadiomics' users get them: ITK finds, sorts and reads the series.

It uses none of the bridge's code, and the mask is the array that was drawn. It runs in the bridge's environment.
"""

import json
import sys
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from radiomics.featureextractor import RadiomicsFeatureExtractor

folder = Path(sys.argv[1])
features = {}
for images in folder.glob("*/images"):
    image = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(images)))
    mask = sitk.GetImageFromArray(np.load(folder / "mask.npy").astype(np.uint8))
    mask.CopyInformation(image)
    result = RadiomicsFeatureExtractor("pyradiomics.yaml").execute(image, mask)
    features[images.parent.name] = {name: float(result[name]) for name in result if not name.startswith("diagnostics")}
json.dump(features, sys.stdout)
