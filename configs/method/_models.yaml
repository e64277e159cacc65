# The pretrained models that look at the video. Each is a name on the Hugging Face hub, a folder
# with the same files, or none.
models:
  detector: facebook/detr-resnet-50  # finds people, animals and vehicles; any of the DETR family
  classifier: google/vit-base-patch16-224  # says what they play; any with ImageNet's 1,000 classes
  faces: opencv/face_detection_yunet  # finds mouths; also the path of YuNet's .onnx file
