"""What files say of the microscope. The vendors' files are drawn as in their own tests."""

from unittest import mock
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import tifffile
from pylibCZIrw import czi

from nltile.images.optics import Optics
from nltile.job.tasks import DeblurJob
from nltile.run.request import Request
from tests.helpers import cli
from tests.images.reading import opened
from tests.images.vendors import test_czi, test_hdf5, test_lif, test_nd2

PIXELS = np.zeros((2, 5, 16, 16), np.uint16)
OME = """<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.2" Immersion="Water" NominalMagnification="60"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1" {}/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="16" SizeY="16" SizeZ="5" SizeC="2" SizeT="1"
PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="300" PhysicalSizeZUnit="nm">
<Channel ID="Channel:0" EmissionWavelength="500" ExcitationWavelength="488" PinholeSize="61"/>
<Channel ID="Channel:1" EmissionWavelength="0.0006" EmissionWavelengthUnit="mm" ExcitationWavelength="?"/>
<TiffData/></Pixels></Image></OME>"""


def ome_tiff(path, settings=""):
    tifffile.imwrite(path, PIXELS, description=OME.format(settings), metadata=None, photometric="minisblack")
    return path


@pytest.mark.parametrize(("settings", "n"), [("", 1.333), ('RefractiveIndex="1.34"', 1.34)])
def test_ome_tiff(settings, n, tmp_path):
    path = ome_tiff(tmp_path / "a.ome.tif", settings)
    first = {"na": 1.2, "n": n, "wavelength": 500, "excitation": 488, "pinhole": 2}
    second = {"na": 1.2, "n": n, "wavelength": 600}
    assert [optics.known() for optics in opened(path).found.optics] == list(
        map(pytest.approx, (first, second))
    )
    assert f"optics   na=1.2,n={n},wavelength=500,excitation=488,pinhole=2; " in cli("info", path).out


def test_the_file_completes_a_description(tmp_path):
    path = ome_tiff(tmp_path / "a.ome.tif")
    words = "widefield:na=1.2,wavelength=500/600"
    expected = Request.open(DeblurJob(PIXELS, words, axes="czyx", spacing=(0.3, 0.1, 0.1))).task.psf
    np.testing.assert_allclose(Request.open(DeblurJob(path, "widefield")).task.psf, expected)
    notes = Request.open(DeblurJob(path, "widefield:wavelength=520,na=1.4")).task.notes
    assert notes["psf"] == "widefield:na=1.4,n=1.515,wavelength=520"


def test_in_czi(tmp_path):
    path = test_czi.write(tmp_path / "a.czi", [(PIXELS[0, 0], (0, 0), {"C": 0})])
    xml = """<ImageDocument><Metadata><Information><Instrument><Objectives><Objective Id="Objective:1">
    <LensNA>1.4</LensNA><Immersion>Oil</Immersion></Objective></Objectives></Instrument><Image><Dimensions>
    <Channels><Channel><EmissionWavelength>520</EmissionWavelength><PinholeSizeAiry>0.9</PinholeSizeAiry>
    </Channel></Channels></Dimensions></Image></Information></Metadata></ImageDocument>"""
    with mock.patch.object(czi.CziReader, "raw_metadata", xml):
        assert opened(path).found.optics == (Optics(1.4, 1.515, 520, None, 0.9),)


def test_in_lif(tmp_path):
    element = ElementTree.fromstring(test_lif.described(0, "cells", PIXELS, "czyx"))
    attachment = ElementTree.SubElement(element.find("Data/Image"), "Attachment", Name="HardwareSetting")
    settings = {"NumericalAperture": "1.3", "RefractionIndex": "1.46", "PinholeAiry": "1.1"}
    ElementTree.SubElement(attachment, "ATLConfocalSettingDefinition", settings)
    with mock.patch.object(test_lif, "described", return_value=ElementTree.tostring(element, "unicode")):
        path = test_lif.write(tmp_path / "a.lif", ("cells", PIXELS, "czyx"))
    assert opened(path).found.optics == (Optics(1.3, 1.46, pinhole=1.1),) * 2


def test_in_nd2(tmp_path):
    def with_optics(name, value, plain=test_nd2.variant):
        more = {
            "SLxPictureMetadata": {"dObjectiveNA": 1.45, "dRefractIndex1": 1.515},
            "pFluorescentProbe": {"m_EmissionSpectrum": {"pPoint": {"p0": {"dWavelength": 525.0}}}},
        }
        return plain(name, value | more[name] if name in more else value)

    with mock.patch.object(test_nd2, "variant", with_optics):
        path = test_nd2.write(tmp_path / "a.nd2", PIXELS[0, 0, ..., None])
    assert opened(path).found.optics == (Optics(1.45, 1.515, 525),)


def test_in_imaris(tmp_path):
    with h5py.File(tmp_path / "a.ims", "w") as file:
        group = file.create_group("DataSet/ResolutionLevel 0/TimePoint 0/Channel 0")
        group["Data"] = PIXELS[0]
        test_hdf5.spell(group, ImageSizeZ=5, ImageSizeY=16, ImageSizeX=16)
        test_hdf5.spell(file.create_group("DataSetInfo/Image"), NumericalAperture=1.1)
        test_hdf5.spell(file.create_group("DataSetInfo/Channel 0"), LSMEmissionWavelength="610 nm")
    assert opened(tmp_path / "a.ims").found.optics == (Optics(1.1, wavelength=610),)
